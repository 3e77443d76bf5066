"""Issuing, amending and cancelling orders, and giving their verdicts, for any service."""
