"""Telling programs and people what happens: webhooks, e-mail, SMS and escalation."""
