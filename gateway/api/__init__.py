"""The HTTP interface: thin routers and their schemas."""
