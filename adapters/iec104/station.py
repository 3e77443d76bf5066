"""The station: whom it lets in, and what it tells them."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import NoReturn

import structlog
from hat.drivers import net
from hat.drivers.iec60870 import apci
from prometheus_client import Counter, Gauge

from adapters.iec104.messages import Cause, MalformedError, Value
from adapters.iec104.session import Session, Table

CONNECTIONS = Gauge(
    "relevo_iec104_connections", "Open IEC 104 connections.", multiprocess_mode="mostrecent"
)
DROPPED = Counter("relevo_iec104_connections_refused", "IEC 104 connections that were not let in.")
REFUSED = Counter("relevo_iec104_requests_refused", "IEC 104 commands and requests refused.")

MOST_CONNECTIONS = 8  # from one address
_QUEUED_MESSAGES = 16
_COMPLAINT_SECONDS = 60

log = structlog.get_logger()


def _without_traceback(record: logging.LogRecord) -> bool:
    record.exc_info = None
    return True


# A peer's bad frame is no fault of the gateway's.
logging.getLogger(apci.Connection.__module__).addFilter(_without_traceback)


class Station:
    def __init__(
        self,
        table: Table,
        peers: Sequence[IPv4Network | IPv6Network],
        period_seconds: float,
        patience_seconds: float = 15,  # the protocol's t1
    ) -> None:
        self._table, self._peers = table, peers
        self._period_seconds, self._patience_seconds = period_seconds, patience_seconds
        self._sessions: dict[Session, IPv4Address | IPv6Address] = {}
        self._complained_at = -math.inf

    def publish(self, values: Mapping[int, Value], periodic: Collection[int], at: datetime) -> None:
        """Take the values as they stood at an instant. It waits for no peer."""
        self._table.periodic, self._table.at = periodic, at
        self._tell(Cause.SPONTANEOUS, self._table.update(values))

    def mark_stale(self) -> None:
        """Keep every value and its time, as not topical, until it is next published."""
        values = self._table.values.items()
        stale = {at: value._replace(is_stale=True) for at, value in values if not value.is_stale}
        self._tell(Cause.SPONTANEOUS, self._table.update(stale))

    async def serve(self, listener: socket.socket, tls: ssl.SSLContext | None = None) -> NoReturn:
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # or closing would wait on a peer that never reads
            milliseconds = int(self._patience_seconds * 1000)
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
        CONNECTIONS.set(0)
        server = await apci.listen(
            self._attend,
            net.TcpAddress(None, None),
            response_timeout=self._patience_seconds,
            send_queue_size=_QUEUED_MESSAGES,
            receive_queue_size=_QUEUED_MESSAGES,
            sock=listener,
            ssl=tls,
            ssl_handshake_timeout=self._patience_seconds if tls else None,
        )
        try:
            while True:
                await asyncio.sleep(self._period_seconds)
                self._tell(Cause.PERIODIC, self._table.periodic)
        finally:
            await server.async_close()

    def _tell(self, cause: Cause, addresses: Collection[int]) -> None:
        for session in self._sessions if addresses else ():
            session.note(cause, addresses)

    async def _attend(self, link: apci.Connection) -> None:
        peer = ip_address(link.info.remote_addr.host)
        if obstacle := self._obstacle(peer):
            link.close()  # before the first await, so that the link has read nothing
            DROPPED.inc()
            if time.monotonic() - self._complained_at > _COMPLAINT_SECONDS:
                self._complained_at = time.monotonic()
                log.warning("a peer was not let in", peer=str(peer), cause=obstacle)
            return
        session = Session(link, self._table, REFUSED.inc)
        self._sessions[session] = peer
        CONNECTIONS.set(len(self._sessions))
        log.info("a peer has connected", peer=str(peer))
        try:
            await session.run()
        except MalformedError as error:
            log.warning("a peer sent a malformed message", peer=str(peer), cause=str(error))
        except ConnectionError:
            pass
        finally:
            link.close()
            del self._sessions[session]
            CONNECTIONS.set(len(self._sessions))
            log.info("a peer has left", peer=str(peer))

    def _obstacle(self, peer: IPv4Address | IPv6Address) -> str | None:
        if not any(peer in network for network in self._peers):
            return "it is not in iec104_peers"
        if list(self._sessions.values()).count(peer) >= MOST_CONNECTIONS:
            return f"it has {MOST_CONNECTIONS} connections already"
        return None
