"""Relevo, the gateway for demand in Spain's capacity market."""
