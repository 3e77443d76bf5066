"""Choosing the contracts to interrupt, at an operator's or a distributor's request."""
