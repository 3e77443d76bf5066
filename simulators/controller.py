"""One MQTT login in the field: a site's controller, or a provider's platform."""

import asyncio
import json
import socket
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NoReturn

import aiomqtt

from gateway.rules.periods import floor
from gateway.rules.readings import Party
from simulators.client import Connection, Json
from simulators.control import Meter, limits_in, share_of
from simulators.fleet import Site, Unit

_BATCH = 500
_BACKLOG = timedelta(hours=24)  # what it still reports after a jump of the clock
_RETRY_SECONDS = 2


class Controller:
    def __init__(
        self, party: Party, credentials: Json, sites: Sequence[tuple[Unit, Site]], since: datetime
    ) -> None:
        self.meters = [(unit, Meter(site, since)) for unit, site in sites]
        self._party = party
        self._credentials = credentials
        self._prefix = f"relevo/v1/{party}s/{credentials['username']}"
        self._orders: dict[int, Json] = {}
        self._client: aiomqtt.Client | None = None

    @property
    def is_connected(self) -> bool:
        return self._client is not None

    async def run(self, connection: Connection) -> NoReturn:
        """Take and acknowledge order books, connecting again whenever the link drops."""
        while True:
            client = aiomqtt.Client(
                connection.mqtt_host,
                connection.mqtt_port,
                username=self._credentials["username"],
                password=self._credentials["password"],
                protocol=aiomqtt.ProtocolVersion.V5,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            )
            with suppress(aiomqtt.MqttError):
                async with client:
                    await self._listen(client)
            await asyncio.sleep(_RETRY_SECONDS)

    async def report(self, until: datetime) -> int:
        """Publish the readings due by then, and give their number. Offline, they wait."""
        client, sent = self._client, 0
        if client is None:
            return sent
        readings = [r for unit, meter in self.meters for r in self._read(unit, meter, until)]
        with suppress(aiomqtt.MqttError):
            for first in range(0, len(readings), _BATCH):
                batch = readings[first : first + _BATCH]
                await client.publish(f"{self._prefix}/telemetry", json.dumps(batch), qos=1)
                sent += len(batch)
        return sent

    def _read(self, unit: Unit, meter: Meter, until: datetime) -> list[Json]:
        meter.next_at = max(meter.next_at, floor(until - _BACKLOG))
        limits = limits_in(self._orders.values(), unit.code)
        if self._party is Party.SITE:
            return meter.run(until, limits)
        readings = meter.run(until, share_of(limits, unit, meter.site))
        return [{"site": meter.site.code, **reading} for reading in readings]

    async def _listen(self, client: aiomqtt.Client) -> None:
        await client.subscribe(f"{self._prefix}/orders", qos=1)
        self._client = client
        try:
            async for message in client.messages:
                book = json.loads(message.payload)
                # An ended order leaves the book, but readings under it may still be due.
                self._orders |= {order["id"]: order for order in book["orders"]}
                ack = json.dumps({"revision": book["revision"]})
                await client.publish(f"{self._prefix}/acks", ack, qos=1)
        finally:
            self._client = None
