"""Where `serve` listens: on loopback, or wider with TLS."""

import os
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

from gateway.rules.errors import InvalidError, UnavailableError
from gateway.runtime.certificates import Tls
from gateway.runtime.embedded.ports import LOOPBACK, family_of, try_port
from gateway.runtime.settings import Settings


@dataclass(frozen=True, slots=True)
class Listening:
    address: IPv4Address | IPv6Address
    tls: Tls | None

    @classmethod
    def of(cls, settings: Settings) -> "Listening":
        """Refuse what is unsafe or cannot work, before anything has started."""
        cert, key, address = settings.tls_cert, settings.tls_key, settings.listen
        if (cert is None) != (key is None):
            raise InvalidError("invalid_setting", "Give both --tls-cert and --tls-key, or neither.")
        if cert is None and not address.is_loopback:
            raise InvalidError(
                "tls_required",
                f"--listen {address} would carry passwords and orders over the network in the "
                f"clear. Give --tls-cert and --tls-key, or listen on {LOOPBACK}.",
            )
        tls = Tls(cert, key) if cert and key else None
        try:
            try_port(0, str(address))
        except OSError as error:
            raise UnavailableError(
                "cannot_listen",
                f"Cannot listen on {address}: {error.strerror}. "
                f"Give --listen one of this machine's addresses, or 0.0.0.0 for all.",
            ) from error
        return cls(address, tls)

    @property
    def host(self) -> str:
        """What clients should call this server: if possible, a name that its certificate has."""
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
            return socket.create_server((host, port), family=family_of(host), backlog=2048)
        except OSError as error:
            raise UnavailableError(
                "port_in_use",
                f"Cannot listen for HTTP on {host}:{port}: {os.strerror(error.errno or 0)}. "
                f"Choose another port with --http-port (0 picks a free one).",
            ) from error
