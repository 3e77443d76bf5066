"""Contracts, their outages, and how much each may still be interrupted."""
