"""Turns what a broker says of itself under $SYS into metrics. A broker need not say anything."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager

import structlog

from adapters.mqtt import topics
from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError, Connection, connect
from adapters.mqtt.framing import Message
from gateway.core import metrics
from gateway.core.errors import cause_of

_FIGURES = {
    topics.SYS_DROPPED: metrics.BROKER_DROPPED,
    topics.SYS_STORED: metrics.BROKER_STORED,
    topics.SYS_CLIENTS: metrics.BROKER_CLIENTS,
}
_ANSWER_SECONDS = 10  # a broker is slow while a whole fleet reconnects
_BATCH_MESSAGES = 100
_BATCH_BYTES = 2**16

log = structlog.get_logger()


async def are_offered(address: Address, client_id: str) -> bool:
    """Ask on a connection made for the purpose, since a refusal ends it."""
    metrics.forget_broker()  # a process that was killed has left its figures
    async with connect(address, client_id, keep_session=True) as broker:
        broker.subscribe(_FIGURES, lossy=True)
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                while not broker.subscribed:
                    await broker.receive(_BATCH_MESSAGES, _BATCH_BYTES, 0)
        except (BrokerError, TimeoutError) as error:
            log.info("the broker gives no $SYS figures", cause=str(cause_of(error)))
        return broker.subscribed


@contextmanager
def following(broker: Connection, *, offered: bool) -> Iterator[None]:
    """Ask for the figures. Whoever reads the connection passes its messages through `take`."""
    if offered:
        broker.subscribe(_FIGURES, lossy=True)
    try:
        yield
    finally:
        metrics.forget_broker()


def take(messages: list[Message]) -> list[Message]:
    """Note the figures among these, and return the rest."""
    for message in messages:
        if figure := _FIGURES.get(message.topic):
            metrics.relay(figure, _number(message.payload))
    return [message for message in messages if message.topic not in _FIGURES]


def _number(payload: bytes) -> float:
    try:
        return float(payload)
    except ValueError:
        return math.nan
