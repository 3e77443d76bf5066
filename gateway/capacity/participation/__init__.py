"""Entering and leaving the service: awards, qualification, transfers, offences and exits."""
