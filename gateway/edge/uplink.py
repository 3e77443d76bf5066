"""The link to the broker: readings and acknowledgements go up, books and `resend` come down."""

import asyncio
import sqlite3
from typing import NoReturn

import msgspec
import structlog

from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError, Connection, Publication, connect
from adapters.mqtt.topics import Channel, topic
from gateway.core.periods import parse_instant
from gateway.core.retries import Backoff, keep_running
from gateway.edge.buffer import Buffer
from gateway.edge.fault_log import FaultLog
from gateway.edge.handover import Handover
from gateway.registry.rules.records import Party

# About 16 kB, which a poor mobile link carries well before the broker is given up for silent.
_BATCH = 200
_FIRST_RETRY_SECONDS = 1
_LONGEST_RETRY_SECONDS = 30
_REFUSED_SECONDS = 5
_RETAINED_BOOK_SECONDS = 3  # after subscribing, by which it has come if there is one

log = structlog.get_logger()


class _Resend(msgspec.Struct):
    site: str
    start: str
    end: str


class Uplink:
    """The agent's MQTT client. Whoever buffers a reading or has a book accepted sets `news`."""

    def __init__(
        self, site: str, broker: Address, buffer: Buffer, handover: Handover, news: asyncio.Event
    ) -> None:
        self._site = site
        self._broker = broker
        self._buffer = buffer
        self._handover = handover
        self._news = news
        self._topics = {channel: topic(Party.SITE, site, channel) for channel in Channel}
        self._offline = FaultLog("offline: readings wait on disk", "online again")
        self._refusals = FaultLog("the broker refuses a message", "the broker takes messages again")
        self._ack_owed: int | None = None  # the revision last heard, until it is answered

    async def run(self) -> NoReturn:
        """Connect again for ever, at scattered times, so that a fleet does not return at once."""
        longest = _LONGEST_RETRY_SECONDS
        pause = Backoff(_FIRST_RETRY_SECONDS, longest, steady_seconds=longest, jitter=0.5)
        await keep_running(self._reported_session, pause)

    async def _reported_session(self) -> None:
        try:
            await self._session()
        except* (BrokerError, sqlite3.Error) as errors:
            self._offline.report(f"{self._broker}: {errors.exceptions[0]}")

    async def _session(self) -> None:
        """Run one connection, on a clean session so that it starts with the retained book."""
        self._ack_owed = None
        async with (
            connect(self._broker, self._site, keep_session=False) as connection,
            asyncio.TaskGroup() as tasks,
        ):
            connection.subscribe([self._topics[Channel.ORDERS], self._topics[Channel.RESEND]])
            self._offline.clear()
            log.info("connected", broker=str(self._broker), waiting=self._buffer.count_unsent())
            tasks.create_task(self._listen(connection))
            tasks.create_task(self._send(connection))
            while not connection.subscribed:
                await asyncio.sleep(_FIRST_RETRY_SECONDS)
            await asyncio.sleep(_RETAINED_BOOK_SECONDS)
            self._handover.assume_no_orders()

    async def _listen(self, connection: Connection) -> NoReturn:
        is_first_book = True
        while True:
            messages = await connection.receive(most=100, most_bytes=2**20, linger=0)
            for message in messages:
                if message.topic == self._topics[Channel.RESEND]:
                    self._resend(message.payload)
                else:
                    taken = self._handover.take(message.payload, may_be_stale=is_first_book)
                    self._ack_owed = self._ack_owed if taken is None else taken
                    is_first_book = False
                self._news.set()
            connection.acknowledge(messages)

    def _resend(self, payload: bytes) -> None:
        try:
            asked = msgspec.json.decode(payload, type=_Resend)
            start, end = parse_instant(asked.start), parse_instant(asked.end)
        except (msgspec.DecodeError, ValueError) as error:
            log.warning("a resend request cannot be read", cause=str(error))
            return
        if asked.site == self._site:
            readings = self._buffer.send_again(start, end)
            log.info("sending again", start=asked.start, end=asked.end, readings=readings)

    async def _send(self, connection: Connection) -> NoReturn:
        while True:
            self._news.clear()
            acked = await self._send_ack(connection)
            sent = await self._send_readings(connection)
            if acked and sent:
                await self._news.wait()
            else:
                await asyncio.sleep(_REFUSED_SECONDS)

    async def _send_ack(self, connection: Connection) -> bool:
        revision = self._ack_owed
        if revision is None or revision != self._handover.accepted_revision:
            return True
        payload = msgspec.json.encode({"revision": revision})
        if not await self._publish(connection, Channel.ACKS, payload):
            return False
        if self._ack_owed == revision:
            self._ack_owed = None
        return True

    async def _send_readings(self, connection: Connection) -> bool:
        entries = self._buffer.unsent(_BATCH)
        if not entries:
            return True
        payload = b"[" + b",".join(entry.item for entry in entries) + b"]"
        if not await self._publish(connection, Channel.TELEMETRY, payload):
            return False
        self._buffer.mark_sent(entries)
        self._refusals.clear()
        if len(entries) == _BATCH:
            self._news.set()
        return True

    async def _publish(self, connection: Connection, channel: Channel, payload: bytes) -> bool:
        name = self._topics[channel]
        (accepted,) = await connection.publish([Publication(name, payload, needs_subscriber=True)])
        if not accepted:
            self._refusals.report(
                f"the gateway is not subscribed to {name}, or the ACL or size limit forbids it"
            )
        return accepted
