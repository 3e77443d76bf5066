"""Taking what the field sends from a kept session: batch, commit, then acknowledge."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, NoReturn

import asyncpg
import structlog

from adapters.mqtt import topics
from adapters.mqtt.books import decode_ack
from adapters.mqtt.connection import Connection
from adapters.mqtt.framing import Message
from adapters.mqtt.topics import Channel
from gateway.core import messages as wording
from gateway.core.context import Gateway
from gateway.core.halving import halve_on_failure
from gateway.core.tasks import cancel_and_wait
from gateway.delivery import books
from gateway.metering.ingest import telemetry_json
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.store_readings import store_batch
from gateway.metering.ingest.throttle import Throttle
from gateway.metering.rules.readings import Envelope, Reason, Refused, Sender

_BATCH_MESSAGES = 2000
_BATCH_BYTES = 2**20
_LINGER_SECONDS = 0.005
_BEHIND_SECONDS = 0.5
_MAIN_SHARE = 0.04
_BAD_DATA = (asyncpg.DataError, ValueError, ArithmeticError)
_MESSAGES_PER_TURN = 250  # between which the commit under way can take its next step

log = structlog.get_logger()


class _Batch(NamedTuple):
    messages: list[Message]
    arrived: float
    envelopes: list[Envelope]
    acks: list[tuple[Sender, bytes]]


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
        """Return the topics that the backlog is made of: each fills a good part of a batch."""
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
    """Store what a session receives, until a failure ends the connection.

    The broker then sends what was unacknowledged again.
    The next batch is decoded while the database works, but batches commit one at a time, in order.
    `sift` sees each batch as it arrives, and gives those of its messages that are the field's.
    """
    directory, throttle = SiteDirectory(), Throttle(gateway, time.monotonic())
    upcoming = asyncio.create_task(_gather(broker, throttle, sift))
    try:
        while True:
            messages, arrived, envelopes, acks = await upcoming
            upcoming = asyncio.create_task(_gather(broker, throttle, sift))
            if acks:
                envelopes += await _acknowledge(gateway, acks)
            await store_envelopes(gateway, envelopes, directory, arrived, throttle)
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
    batch = _Batch(messages, now, [], [])
    for first in range(0, len(sent), _MESSAGES_PER_TURN):
        await asyncio.sleep(0)
        await _decode_into(batch, sent[first : first + _MESSAGES_PER_TURN], throttle)
    batch.envelopes.extend(Envelope(who, b"", [notice]) for who, notice in throttle.notices(now))
    return batch


async def _decode_into(batch: _Batch, messages: Sequence[Message], throttle: Throttle) -> None:
    envelopes, acks = batch.envelopes, Channel.ACKS
    for topic, payload, _ in messages:
        parsed = topics.parse(topic)
        if parsed is None:
            log.warning("a message on a topic with no valid code was dropped", topic=topic[:200])
            continue
        sender, channel = parsed
        if not (throttle.admits(topic) or await throttle.appeal(topic, sender, batch.arrived)):
            continue
        if channel is acks:
            throttle.charge(topic, 1, len(payload))
            batch.acks.append((sender, payload))
        else:
            items = telemetry_json.decode_telemetry(payload)
            throttle.charge(topic, len(items), len(payload))
            envelopes.append(Envelope(sender, payload, items))


async def _acknowledge(gateway: Gateway, acks: Sequence[tuple[Sender, bytes]]) -> list[Envelope]:
    """Store the sound acknowledgements. Return the others, for ingest to set aside."""
    decoded = [(sender, payload, decode_ack(payload)) for sender, payload in acks]
    ahead = await books.acknowledge(
        gateway, [(sender.code, ack) for sender, _, ack in decoded if isinstance(ack, int)]
    )
    return [
        Envelope(sender, payload, [refusal])
        for sender, payload, ack in decoded
        if (refusal := ahead.get((sender.code, ack)) if isinstance(ack, int) else ack)
    ]


async def store_envelopes(
    gateway: Gateway,
    envelopes: Sequence[Envelope],
    directory: SiteDirectory,
    arrived: float,
    throttle: Throttle,
) -> None:
    """Store a batch, setting aside any message that holds a value which cannot be stored."""
    store = partial(store_batch, gateway, directory=directory, arrived=arrived, throttle=throttle)

    async def set_aside(culprit: Envelope, error: Exception) -> None:
        log.error("a message could not be stored", sender=culprit.sender, exc_info=error)
        refusal = Refused(Reason.MALFORMED, wording.Message("ingest.unstorable"))
        await store([culprit._replace(items=[refusal])])

    await halve_on_failure(envelopes, store, set_aside, lambda e: isinstance(e, _BAD_DATA))
