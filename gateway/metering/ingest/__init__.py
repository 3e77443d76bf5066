"""Checking live readings and storing them, a batch at a time."""
