"""Taking what the field sends from a kept session: batch, commit, then acknowledge."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

import asyncpg
import structlog

from adapters.mqtt import payloads, topics
from adapters.mqtt.connection import Connection
from adapters.mqtt.framing import Message
from adapters.mqtt.topics import Channel
from gateway.core.context import Gateway
from gateway.core.tasks import cancel_and_wait
from gateway.metering.ingest import batches
from gateway.metering.ingest.envelopes import Envelope
from gateway.metering.ingest.throttle import Throttle
from gateway.metering.rules.readings import Item, Reason, Refused

_BATCH_MESSAGES = 2000
_BATCH_BYTES = 2**20
_LINGER_SECONDS = 0.005
_BEHIND_SECONDS = 0.5
_MAIN_SHARE = 0.04
_MESSAGES_PER_TURN = 250  # between which the commit under way can take its next step

log = structlog.get_logger()


class _Batch(NamedTuple):
    messages: list[Message]
    envelopes: list[Envelope]
    arrived: float


class Backlog:
    """Whether a session is behind: one full batch follows another, or one has waited long."""

    def __init__(self) -> None:
        self._full_batches = 0
        self._arrivals: deque[float] = deque()
        self._last_batch: list[Message] = []

    def arrived(self, batch: list[Message]) -> list[Message]:
        size = sum(len(message.payload) for message in batch)
        is_full = len(batch) == _BATCH_MESSAGES or size >= _BATCH_BYTES
        self._full_batches = self._full_batches + 1 if is_full else 0
        self._arrivals.append(time.monotonic())
        self._last_batch = batch
        return batch

    def stored(self) -> None:
        self._arrivals.popleft()

    def is_holding_up(self) -> bool:
        waited_seconds = time.monotonic() - self._arrivals[0] if self._arrivals else 0
        return self._full_batches > 1 or waited_seconds > _BEHIND_SECONDS

    def main_topics(self) -> set[str]:
        """Those that the backlog is made of: each alone fills a good part of a batch."""
        shares: dict[str, float] = defaultdict(float)
        for topic, payload, _ in self._last_batch:
            shares[topic] += max(1 / _BATCH_MESSAGES, len(payload) / _BATCH_BYTES)
        return {topic for topic, share in shares.items() if share >= _MAIN_SHARE}


async def consume(
    gateway: Gateway,
    broker: Connection,
    after_batch: Callable[[Sequence[Message]], None] = lambda _: None,
    sift: Callable[[list[Message]], list[Message]] = list,
) -> NoReturn:
    """On any failure, end the connection: the broker then sends what was unacknowledged again.

    The next batch is decoded while the database works, but batches commit one at a time, in order.
    `sift` sees each batch as it arrives, and gives those of its messages that are the field's.
    """
    caches, throttle = batches.Caches(), Throttle(gateway, time.monotonic())
    upcoming = asyncio.create_task(_gather(broker, throttle, sift))
    try:
        while True:
            messages, envelopes, arrived = await upcoming
            upcoming = asyncio.create_task(_gather(broker, throttle, sift))
            if envelopes:
                await _store(gateway, envelopes, caches, arrived, throttle)
            broker.acknowledge(messages)
            after_batch(messages)
    finally:
        await cancel_and_wait(upcoming)


async def _gather(
    broker: Connection, throttle: Throttle, sift: Callable[[list[Message]], list[Message]]
) -> _Batch:
    messages = await broker.receive(_BATCH_MESSAGES, _BATCH_BYTES, _LINGER_SECONDS)
    now = time.monotonic()
    throttle.advance(now)
    sent = sift(messages)
    envelopes: list[Envelope] = []
    for first in range(0, len(sent), _MESSAGES_PER_TURN):
        await asyncio.sleep(0)
        envelopes += await _open(sent[first : first + _MESSAGES_PER_TURN], throttle, now)
    envelopes += [Envelope(sender, b"", [notice]) for sender, notice in throttle.notices(now)]
    return _Batch(messages, envelopes, now)


async def _open(messages: Sequence[Message], throttle: Throttle, now: float) -> list[Envelope]:
    envelopes, acks = [], Channel.ACKS
    for topic, payload, _ in messages:
        parsed = topics.parse(topic)
        if parsed is None:
            log.warning("a message on a topic with no valid code was dropped", topic=topic[:200])
            continue
        sender, channel = parsed
        if throttle.admits(topic) or await throttle.appeal(topic, sender, now):
            items: Sequence[Item] = (
                [payloads.decode_ack(payload)]
                if channel is acks
                else payloads.decode_telemetry(payload)
            )
            throttle.charge(topic, len(items), len(payload))
            envelopes.append(Envelope(sender, payload, items))
    return envelopes


async def _store(
    gateway: Gateway,
    envelopes: Sequence[Envelope],
    caches: batches.Caches,
    arrived: float,
    throttle: Throttle,
) -> None:
    """If the data itself cannot be stored, halve the batch until the culprit can be set aside."""
    try:
        await batches.store(gateway, envelopes, caches, arrived, throttle)
    except (asyncpg.DataError, ValueError, ArithmeticError):
        if half := len(envelopes) // 2:
            await _store(gateway, envelopes[:half], caches, arrived, throttle)
            await _store(gateway, envelopes[half:], caches, arrived, throttle)
            return
        log.exception("a message could not be stored", sender=envelopes[0].sender)
        refusal = Refused(Reason.MALFORMED, "The message holds a value that cannot be stored.")
        culprit = envelopes[0]._replace(items=[refusal])
        await batches.store(gateway, [culprit], caches, arrived, throttle)
