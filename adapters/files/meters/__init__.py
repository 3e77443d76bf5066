"""Meter files: the energy that supply points drew in each period."""
