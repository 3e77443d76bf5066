"""One session of ingest at the broker: batch, commit, then acknowledge."""

import time
from collections.abc import Sequence

import asyncpg
import structlog

from adapters.mqtt import payloads, topics
from adapters.mqtt.connection import connect
from adapters.mqtt.framing import Message
from adapters.mqtt.topics import Channel
from gateway.rules.readings import Reason, Refused
from gateway.runtime.workers.job import Job
from gateway.services import ingest
from gateway.services.context import Gateway
from gateway.services.ingest import Envelope
from gateway.services.site_directory import SiteDirectory

_BATCH_MESSAGES = 2000
_BATCH_BYTES = 2**20
_LINGER_SECONDS = 0.005

log = structlog.get_logger()


async def consume(job: Job, client_id: str, patterns: Sequence[str]) -> None:
    """On any failure the connection ends, and the broker sends what was unacknowledged again."""
    directory = SiteDirectory()
    async with connect(job.broker, client_id, keep_session=True) as broker:
        if broker.welcome and not broker.welcome.session_present:
            log.info("the broker had no session for ingest, so it held no messages for it")
        broker.subscribe(patterns)
        while True:
            messages = await broker.receive(_BATCH_MESSAGES, _BATCH_BYTES, _LINGER_SECONDS)
            arrived = time.monotonic()
            if envelopes := [envelope for message in messages if (envelope := _open(message))]:
                await _store(job.gateway, envelopes, directory, arrived)
            broker.acknowledge(messages)
            if broker.subscribed:
                job.health.ok()


def _open(message: Message) -> Envelope | None:
    parsed = topics.parse(message.topic)
    if parsed is None:
        log.warning(
            "a message on a topic with no valid code was dropped", topic=message.topic[:200]
        )
        return None
    sender, channel = parsed
    if channel is Channel.ACKS:
        return Envelope(sender, message.payload, [payloads.decode_ack(message.payload)])
    return Envelope(sender, message.payload, payloads.decode_telemetry(message.payload))


async def _store(
    gateway: Gateway, envelopes: Sequence[Envelope], directory: SiteDirectory, arrived: float
) -> None:
    """If the data itself cannot be stored, halve the batch until the culprit can be set aside."""
    try:
        await ingest.store(gateway, envelopes, directory, arrived)
    except (asyncpg.DataError, ValueError, ArithmeticError):
        if half := len(envelopes) // 2:
            await _store(gateway, envelopes[:half], directory, arrived)
            await _store(gateway, envelopes[half:], directory, arrived)
            return
        log.exception("a message could not be stored", sender=envelopes[0].sender)
        refusal = Refused(Reason.MALFORMED, "The message holds a value that cannot be stored.")
        await ingest.store(gateway, [envelopes[0]._replace(items=[refusal])], directory, arrived)
