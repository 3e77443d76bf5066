"""Thousands of controllers over TLS, cheap enough that one process can play them all."""

import asyncio
import math
import socket
import ssl
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from random import Random
from typing import NoReturn

import mqtt5
import msgspec

from adapters.mqtt.framing import Message, acknowledgements, split
from adapters.mqtt.topics import Channel, topic
from gateway.core.tasks import cancel_and_wait
from gateway.registry.rules.records import Party
from simulators.client import Json

_HOST = "127.0.0.1"
_MOST_PAUSE_SECONDS = 2  # before each try, at random
_CONNECT_SECONDS = 5  # or TCP's doubling waits at a full backlog would set the figure
_HANDSHAKE_SECONDS = 120
_KEEP_ALIVE_SECONDS = 3600  # so it need not ping
_QOS = mqtt5.QoS.AT_LEAST_ONCE


class Crowd:
    def __init__(self, logins: Sequence[Json], port: int, trust: ssl.SSLContext) -> None:
        self.books: dict[str, bytes] = {}  # the last that came to each
        self.subscribed: dict[str, float] = {}  # since when
        self.books_received = 0
        self.tries = 0
        self._logins = logins
        self._port = port
        self._trust = trust
        self._held_at: dict[str, float] = {}
        self._chance = Random(0)

    @asynccontextmanager
    async def connecting(self) -> AsyncIterator["Crowd"]:
        tasks = [asyncio.create_task(self._keep_connected(login)) for login in self._logins]
        try:
            yield self
        finally:
            await cancel_and_wait(*tasks)

    async def waits_since(self, since: float, most_seconds: float) -> list[float]:
        """Return each site's wait to reconnect and hold a book, sorted. Never is infinite."""
        while True:
            await asyncio.sleep(0.25)
            waits = [at - since for at in self._held_at.values() if at > since]
            if len(waits) == len(self._logins) or time.monotonic() - since > most_seconds:
                return sorted(waits) + [math.inf] * (len(self._logins) - len(waits))

    async def _keep_connected(self, login: Json) -> NoReturn:
        while True:
            await asyncio.sleep(self._chance.uniform(0, _MOST_PAUSE_SECONDS))
            self.tries += 1
            with suppress(OSError, RuntimeError):  # uvloop's, for a connection that has ended
                await self._connect(login["username"], login["password"])
            self.subscribed.pop(login["username"], None)
            self._held_at.pop(login["username"], None)

    async def _connect(self, code: str, password: str) -> None:
        async with asyncio.timeout(_CONNECT_SECONDS):
            reader, writer = await asyncio.open_connection(_HOST, self._port)
        hello = mqtt5.ConnectPacket(
            code,
            username=code,
            password=password.encode(),
            clean_start=True,
            keep_alive=_KEEP_ALIVE_SECONDS,
        )
        try:
            if hasattr(socket, "TCP_USER_TIMEOUT"):  # a full backlog also drops what seems open
                writer.get_extra_info("socket").setsockopt(
                    socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _CONNECT_SECONDS * 1000
                )
            await writer.start_tls(
                self._trust, server_hostname=_HOST, ssl_handshake_timeout=_HANDSHAKE_SECONDS
            )
            writer.write(hello.write())
            buffer = bytearray()
            while (data := await reader.read(2**16)) and not writer.is_closing():
                buffer += data
                for packet in split(buffer):
                    writer.write(self._answer(code, packet))
        finally:
            writer.transport.abort()

    def _answer(self, code: str, packet: mqtt5.Packet | Message) -> bytes:
        if isinstance(packet, mqtt5.ConnAckPacket):
            books = mqtt5.TopicFilter(topic(Party.SITE, code, Channel.ORDERS), max_qos=_QOS)
            return mqtt5.SubscribePacket(1, [books]).write()
        if isinstance(packet, mqtt5.SubAckPacket):
            self.subscribed[code] = time.monotonic()
        if not isinstance(packet, Message):
            return b""
        self.books[code] = packet.payload
        self.books_received += 1
        self._held_at.setdefault(code, time.monotonic())
        ack = msgspec.json.encode({"revision": msgspec.json.decode(packet.payload)["revision"]})
        acks = topic(Party.SITE, code, Channel.ACKS)
        publication = mqtt5.PublishPacket(
            acks, ack, qos=_QOS, packet_id=2 + self.books_received % 60_000
        )
        return acknowledgements([packet]) + publication.write()
