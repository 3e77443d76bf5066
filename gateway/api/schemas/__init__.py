"""The bodies of requests and replies. Their field names are public and never change."""
