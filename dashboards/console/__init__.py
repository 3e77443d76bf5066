"""The web console. Pages are rendered here; every write goes through the HTTP interface."""
