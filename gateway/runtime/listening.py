"""Where `serve` listens, on loopback or wider with TLS, and how long it waits for a client."""

import asyncio
import os
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from gateway.api import patience
from gateway.core.errors import InvalidError, UnavailableError
from gateway.core.messages import Message
from gateway.runtime.certificates import LiveCertificate
from gateway.runtime.embedded.ports import LOOPBACK, family_of, try_port
from gateway.runtime.settings import Settings

_MOST_HEAD_BYTES = 64 * 1024


@dataclass(frozen=True, slots=True)
class Listening:
    address: IPv4Address | IPv6Address
    tls: LiveCertificate | None

    @classmethod
    def of(cls, settings: Settings) -> "Listening":
        """Refuse what is unsafe or cannot work, before anything has started."""
        cert, key, address = settings.tls_cert, settings.tls_key, settings.listen
        if (cert is None) != (key is None):
            raise InvalidError("invalid_setting.certificate_and_key")
        if cert is None and not address.is_loopback:
            raise InvalidError("tls_required", address=address, loopback=LOOPBACK)
        tls = LiveCertificate(cert, key) if cert and key else None
        try:
            try_port(0, str(address))
        except OSError as error:
            raise UnavailableError(
                "cannot_listen.address", address=address, strerror=error.strerror
            ) from error
        return cls(address, tls)

    @property
    def host(self) -> str:
        """The host that clients should use: if possible, a name that the certificate has."""
        own = str(self.address)
        if self.address.is_unspecified:
            own = LOOPBACK if self.address.version == 4 else "::1"
        if self.tls is None or own in self.tls.certificate.ip_addresses:
            return own
        names = [name for name in self.tls.certificate.dns_names if "*" not in name]
        if self.address.is_unspecified:
            names += self.tls.certificate.ip_addresses
        return names[0] if names else own

    def url(self, port: int) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{port}"

    def http_socket(self, port: int) -> socket.socket:
        host = str(self.address)
        try:
            listener = socket.create_server((host, port), family=family_of(host), backlog=2048)
        except OSError as error:
            raise UnavailableError(
                "port_in_use.http",
                host=host,
                port=port,
                cause=os.strerror(error.errno or 0),
            ) from error
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # Linux then drops a client that stops reading
            milliseconds = int(patience.SECONDS * 1000)
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
        return listener


class HttpProtocol(HttpToolsProtocol):
    """Uvicorn's protocol, with the limits that it lacks on the headers' time and size."""

    _timer: asyncio.TimerHandle | None = None  # runs while no request is being answered
    _head_bytes = 0
    _is_in_body = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_request()

    def data_received(self, data: bytes | memoryview) -> None:
        self._head_bytes += 0 if self._is_in_body else len(data)
        super().data_received(data)
        if self._head_bytes > _MOST_HEAD_BYTES and not self.transport.is_closing():
            refusal = Message("http.head_too_large", kib=_MOST_HEAD_BYTES >> 10)
            self.send_400_response(str(refusal))

    def on_headers_complete(self) -> None:
        self._stop_timer()
        self._head_bytes, self._is_in_body = 0, True
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._is_in_body = False
        super().on_message_complete()

    def on_response_complete(self) -> None:
        if not self.pipeline:
            self._expect_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def _expect_request(self) -> None:
        """Close unless a request comes in time. What is left of an answer is still sent."""
        self._stop_timer()
        self._timer = self.loop.call_later(patience.SECONDS, self.transport.close)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
