"""One MQTT login in the field: a site's controller, or a provider's platform."""

import asyncio
import json
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NoReturn

from msgspec.json import encode

from adapters.mqtt import connection as mqtt
from adapters.mqtt.topics import Channel, topic
from gateway.core.retries import keep_running
from gateway.registry.rules.records import Party
from simulators.client import GatewayAccess, Json, batches, period_of
from simulators.control import BACKLOG, Installation, Reading, limits_in, share_of

_BATCH = 500
_RETRY_SECONDS = 2


class Controller:
    def __init__(self, party: Party, credentials: Json, sites: Sequence[Installation]) -> None:
        self.code: str = credentials["username"]
        self.failure: Exception | None = None  # why it last lost the broker
        self.failures = 0
        self.sent = 0
        self.resent = 0
        self.last_sent: Reading | None = None
        self.heard_at: dict[int, float] = {}  # when each order first came, by `time.monotonic`
        self.units = {site.unit.code for site in sites}
        self.reporting = {s.site.code: s for s in sites if not s.site.link.is_polled}
        self._party = party
        self._credentials = credentials
        self._sites = sites
        self._orders: dict[int, Json] = {}
        self._unsent: list[Reading] = []
        self._link: mqtt.Connection | None = None
        self._publishing = asyncio.Lock()

    @property
    def is_connected(self) -> bool:
        return self._link is not None and self._link.subscribed

    def is_behind(self, instant: datetime) -> bool:
        """Say whether the broker has yet to take a reading that was due by `instant`."""
        return bool(self._unsent) or any(
            s.meter.next_at <= instant for s in self.reporting.values()
        )

    async def run(self, to: GatewayAccess) -> NoReturn:
        """Take order books and requests to resend, connecting again whenever the link drops."""

        async def session() -> NoReturn:
            async with to.log_in(self._credentials) as link:
                await self._listen(link)

        await keep_running(session, _RETRY_SECONDS, (mqtt.BrokerError,), self._note_failure)

    def _note_failure(self, error: Exception) -> None:
        self.failure = error
        self.failures += 1

    async def report(self, until: datetime, only: Iterable[str] | None = None) -> None:
        """Publish the readings due by then, of all its sites or only some. Offline, they wait."""
        link = self._link
        if link is None:
            return
        for code in only or self.reporting:
            self._unsent += self._named(code, self.reporting[code].run(until))
            await asyncio.sleep(0)  # a large platform must not hold up the others' pings
        with suppress(mqtt.BrokerError):
            if self._unsent and await self._send(link, self._unsent):
                self.sent += len(self._unsent)
                self.last_sent, self._unsent = self._unsent[-1], []

    async def _listen(self, link: mqtt.Connection) -> NoReturn:
        books = self._topic(Channel.ORDERS)
        link.subscribe([books, self._topic(Channel.RESEND)])
        self._link = link
        try:
            while True:
                messages = await link.receive(most=1, most_bytes=1, linger=0)
                for message in (m for m in messages if m.payload):
                    answer = self._obey if message.topic == books else self._resend
                    await answer(link, json.loads(message.payload))
                link.acknowledge(messages)
        finally:
            self._link = None

    async def _obey(self, link: mqtt.Connection, book: Json) -> None:
        # An ended order leaves the book, but readings under it may still be due.
        oldest = min(site.meter.next_at for site in self._sites) - BACKLOG
        kept = {n: order for n, order in self._orders.items() if period_of(order).end > oldest}
        self._orders = kept | {order["id"]: order for order in book["orders"]}
        self.heard_at = {n: self.heard_at.get(n, time.monotonic()) for n in self._orders}
        limits = {unit: limits_in(self._orders.values(), unit) for unit in self.units}
        for site in self._sites:
            site.limits = limits[site.unit.code]
            if self._party is Party.PROVIDER:
                site.limits = share_of(site.limits, site.unit, site.site)
        await self._publish(link, Channel.ACKS, [{"revision": book["revision"]}])

    async def _resend(self, link: mqtt.Connection, request: Json) -> None:
        if site := self.reporting.get(request["site"]):
            readings = self._named(request["site"], site.meter.recall(period_of(request)))
            if await self._send(link, readings):
                self.resent += len(readings)

    def _named(self, site: str, readings: list[Reading]) -> list[Reading]:
        if self._party is Party.SITE:
            return readings
        return [{"site": site, **reading} for reading in readings]

    async def _send(self, link: mqtt.Connection, readings: list[Reading]) -> bool:
        return await self._publish(link, Channel.TELEMETRY, batches(readings, _BATCH))

    async def _publish(
        self, link: mqtt.Connection, channel: Channel, documents: Sequence[object]
    ) -> bool:
        messages = [mqtt.Publication(self._topic(channel), encode(d)) for d in documents]
        async with self._publishing:
            return all(await link.publish(messages))

    def _topic(self, channel: Channel) -> str:
        return topic(self._party, self.code, channel)
