"""Shared subscriptions: the broker gives each message to one session of a group."""

from collections.abc import Sequence

from adapters.mqtt.address import Address
from adapters.mqtt.connection import Connection, connect

_BATCH_MESSAGES = 4000
_BATCH_BYTES = 2**20


def in_group(group: str | None, patterns: Sequence[str]) -> list[str]:
    return [f"$share/{group}/{pattern}" if group else pattern for pattern in patterns]


async def join(address: Address, client_id: str, group: str, patterns: Sequence[str]) -> None:
    """Move a kept session from its own subscriptions to the group's, with no moment between.

    Its queue stays, since nothing is acknowledged here.
    """
    async with connect(address, client_id, keep_session=True) as broker:
        await _subscribe(broker, in_group(group, patterns))
        broker.unsubscribe(patterns)
        await _subscribe(broker, in_group(group, patterns))  # answered after the one before


async def _subscribe(broker: Connection, patterns: Sequence[str]) -> None:
    broker.subscribed = False
    broker.subscribe(patterns)
    while not broker.subscribed:
        await broker.receive(_BATCH_MESSAGES, _BATCH_BYTES, 0)
