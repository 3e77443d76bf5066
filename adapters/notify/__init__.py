"""Calling webhooks, and sending e-mail and SMS. Each library is imported when first used."""
