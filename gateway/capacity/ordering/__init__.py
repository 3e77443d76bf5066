"""Choosing the units for each shift, and for tests."""
