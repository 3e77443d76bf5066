"""The schemas of the capacity service."""
