"""Keeping the database within its disk."""

from gateway.services.context import Gateway


async def run(gateway: Gateway) -> None:
    """Called a few times a second."""
