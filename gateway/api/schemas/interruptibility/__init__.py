"""The schemas of the interruptibility service."""
