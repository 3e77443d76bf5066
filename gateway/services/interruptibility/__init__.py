"""The use cases of the interruptibility service."""
