"""One session of ingest at the broker: batch, commit, then acknowledge."""

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

import asyncpg
import structlog

from adapters.mqtt import payloads, topics
from adapters.mqtt.connection import Connection, connect
from adapters.mqtt.framing import Message
from adapters.mqtt.topics import Channel
from gateway.rules.readings import Item, Reason, Refused
from gateway.runtime.workers.job import Job
from gateway.services import ingest
from gateway.services.context import Gateway
from gateway.services.envelopes import Envelope
from gateway.services.throttle import Throttle

_BATCH_MESSAGES = 2000
_BATCH_BYTES = 2**20
_LINGER_SECONDS = 0.005
_MESSAGES_PER_TURN = 250  # between which the commit under way can take its next step

log = structlog.get_logger()


class _Batch(NamedTuple):
    messages: list[Message]
    envelopes: list[Envelope]
    arrived: float


async def consume(job: Job, client_id: str, patterns: Sequence[str]) -> None:
    """On any failure the connection ends, and the broker sends what was unacknowledged again.

    The next batch is decoded while the database works, but batches commit one at a time, in order.
    """
    caches, throttle = ingest.Caches(), Throttle(job.gateway, time.monotonic())
    async with connect(job.broker, client_id, keep_session=True) as broker:
        if broker.welcome and not broker.welcome.session_present:
            log.info("the broker had no session for ingest, so it held no messages for it")
        broker.subscribe(patterns)
        upcoming = asyncio.create_task(_gather(broker, throttle))
        try:
            while True:
                messages, envelopes, arrived = await upcoming
                upcoming = asyncio.create_task(_gather(broker, throttle))
                if envelopes:
                    await _store(job.gateway, envelopes, caches, arrived, throttle)
                broker.acknowledge(messages)
                if broker.subscribed or messages:  # a backlog may come before the answer
                    job.health.ok()
        finally:
            upcoming.cancel()
            await asyncio.gather(upcoming, return_exceptions=True)


async def _gather(broker: Connection, throttle: Throttle) -> _Batch:
    messages = await broker.receive(_BATCH_MESSAGES, _BATCH_BYTES, _LINGER_SECONDS)
    now = time.monotonic()
    throttle.advance(now)
    envelopes: list[Envelope] = []
    for first in range(0, len(messages), _MESSAGES_PER_TURN):
        await asyncio.sleep(0)
        envelopes += await _open(messages[first : first + _MESSAGES_PER_TURN], throttle, now)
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
    caches: ingest.Caches,
    arrived: float,
    throttle: Throttle,
) -> None:
    """If the data itself cannot be stored, halve the batch until the culprit can be set aside."""
    try:
        await ingest.store(gateway, envelopes, caches, arrived, throttle)
    except (asyncpg.DataError, ValueError, ArithmeticError):
        if half := len(envelopes) // 2:
            await _store(gateway, envelopes[:half], caches, arrived, throttle)
            await _store(gateway, envelopes[half:], caches, arrived, throttle)
            return
        log.exception("a message could not be stored", sender=envelopes[0].sender)
        refusal = Refused(Reason.MALFORMED, "The message holds a value that cannot be stored.")
        culprit = envelopes[0]._replace(items=[refusal])
        await ingest.store(gateway, [culprit], caches, arrived, throttle)
