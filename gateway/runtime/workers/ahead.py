"""Lets the live readings of ordered sites overtake a backlog in ingest's queue.

A second session hears their senders at QoS 0, and keeps only the last moment's messages. While
ingest is behind, it stores those. It may drop anything: ingest gets every message too, and a
reading that comes twice is stored once.

That is double work, so it passes over the senders that the backlog is made of. When everyone is
behind, as after an outage, it leaves the processor to ingest.
"""

import asyncio
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NoReturn

import structlog

from adapters.mqtt import access, topics
from adapters.mqtt.connection import BrokerError, Connection, connect
from adapters.mqtt.framing import Message
from adapters.mqtt.topics import Channel
from gateway.core.database.connections import OUTAGES
from gateway.core.retries import keep_running
from gateway.core.store import clock
from gateway.core.tasks import run_together
from gateway.metering.ingest import telemetry_json
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.store_readings import store_batch
from gateway.metering.rules.readings import Envelope, Reading
from gateway.orders.store import order_sites
from gateway.registry.rules.records import Party
from gateway.runtime.workers.consumer import Backlog
from gateway.runtime.workers.job import Job

_LIVE = timedelta(minutes=5)  # an older reading is part of a backlog itself
_TURN_SECONDS = 0.25
_REST_RATIO = 20  # to the time spent decoding
_KEPT_SECONDS = 2
_RETRY_SECONDS = 2
_BATCH_MESSAGES = 8000
_BATCH_BYTES = 2**24
_KEPT_BYTES = {Party.SITE: 2**12, Party.PROVIDER: 2**20}  # of one sender's latest messages
_READINGS_PER_TURN = 10  # of one site

log = structlog.get_logger()


async def run(job: Job, backlog: Backlog) -> NoReturn:
    """Store ordered sites' readings ahead of a backlog. A failure only delays them, not ingest."""
    told = None

    def report(error: Exception) -> None:
        nonlocal told
        if not isinstance(error, (BrokerError, *OUTAGES)):
            log.error("ordered sites' readings could not be stored ahead", exc_info=error)
        elif told != (told := str(error)):
            log.warning("ordered sites' readings cannot overtake a backlog", cause=told)

    await keep_running(lambda: _Lane(job, backlog).run(), _RETRY_SECONDS, (Exception,), report)


@dataclass(slots=True)
class _Latest:
    """One sender's last messages, each with the time at which it came."""

    messages: deque[tuple[float, bytes]] = field(default_factory=deque)
    size_bytes: int = 0

    def add(self, payload: bytes, now: float, most_bytes: int) -> None:
        self.messages.append((now, payload))
        self.size_bytes += len(payload) + 1
        while self.size_bytes > most_bytes or self.messages[0][0] < now - _KEPT_SECONDS:
            self.size_bytes -= len(self.messages.popleft()[1]) + 1
            if not self.messages:
                return


class _Lane:
    def __init__(self, job: Job, backlog: Backlog) -> None:
        self._job = job
        self._backlog = backlog
        self._order_ids: list[int] = []
        self._sites: set[str] = set()
        self._kept_bytes: dict[str, int] = {}  # by topic
        self._heard: dict[str, _Latest] = defaultdict(_Latest)

    async def run(self) -> None:
        address = self._job.broker.for_role(access.LIVE_ROLE)
        client_id = access.GATEWAY_PREFIX + access.LIVE_ROLE
        async with connect(address, client_id, keep_session=False) as broker:
            await run_together(self._listen(broker), self._take_turns(broker))

    async def _listen(self, broker: Connection) -> None:
        while True:
            self._hear(await broker.receive(_BATCH_MESSAGES, _BATCH_BYTES, 0))
            await asyncio.sleep(_TURN_SECONDS / 10)

    def _hear(self, messages: Iterable[Message]) -> None:
        now, heard, kept_bytes = time.monotonic(), self._heard, self._kept_bytes
        for topic, payload, _ in messages:
            heard[topic].add(payload, now, kept_bytes.get(topic, 0))

    async def _take_turns(self, broker: Connection) -> None:
        directory = SiteDirectory()
        while True:
            now = await self._follow_orders(broker)
            began, rest_seconds = time.monotonic(), _TURN_SECONDS
            if self._backlog.is_holding_up():
                heard, self._heard = self._heard, defaultdict(_Latest)
                for topic in self._backlog.main_topics():
                    heard.pop(topic, None)
                envelopes = list(self._live(heard, now - _LIVE))
                rest_seconds = max(rest_seconds, (time.monotonic() - began) * _REST_RATIO)
                if envelopes:
                    await store_batch(self._job.gateway, envelopes, directory, ahead=True)
            await asyncio.sleep(rest_seconds)

    async def _follow_orders(self, broker: Connection) -> datetime:
        """Listen to whoever may send for the orders that have not ended. Return the time."""
        async with self._job.gateway.connection() as conn:
            now = await clock.now(conn)
            order_ids = await order_sites.orders_ending_after(conn, now - _LIVE)
            if order_ids == self._order_ids:
                return now
            ordered = await order_sites.with_providers(conn, order_ids)
        senders = {(Party.SITE, site) for site, _ in ordered}
        senders |= {(Party.PROVIDER, provider) for _, provider in ordered}
        wanted = {topics.topic(*each, Channel.TELEMETRY): _KEPT_BYTES[each[0]] for each in senders}
        broker.subscribe(wanted.keys() - self._kept_bytes.keys(), lossy=True)
        broker.unsubscribe(self._kept_bytes.keys() - wanted.keys())
        for topic in self._heard.keys() - wanted.keys():
            del self._heard[topic]
        self._order_ids, self._kept_bytes = order_ids, wanted
        self._sites = {site for site, _ in ordered}
        return now

    def _live(self, heard: dict[str, _Latest], since: datetime) -> Iterator[Envelope]:
        """Yield each sender's newest readings of ordered sites, in the order it sent them."""
        recent = time.monotonic() - _KEPT_SECONDS
        for topic, latest in heard.items():
            if (parsed := topics.parse(topic)) is None:
                continue
            sender, taken, readings = parsed[0], Counter[str](), []
            for payload in (each for at, each in reversed(latest.messages) if at >= recent):
                for item in reversed(telemetry_json.decode_telemetry(payload)):
                    if isinstance(item, Reading) and item.ts >= since:
                        site = item.site or sender.code
                        taken[site] += 1
                        if site in self._sites and taken[site] <= _READINGS_PER_TURN:
                            readings.append(item)
            if readings:
                yield Envelope(sender, b"", readings[::-1])
