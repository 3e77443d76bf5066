"""The routes of the interruptibility service."""
