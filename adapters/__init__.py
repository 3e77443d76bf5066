"""The outside world's formats, to and from the types of the gateway's rules."""
