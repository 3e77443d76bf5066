"""The outside world's formats, to and from the types of gateway.rules."""
