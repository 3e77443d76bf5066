"""The routes of the capacity service."""
