"""Where a webhook may go: HTTPS at a public address, or a network that an admin allows."""

import re
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from urllib.parse import urlsplit

from gateway.core.errors import InvalidError

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

LOOPBACK = (ip_network("127.0.0.0/8"), ip_network("::1/128"))

_PORTS = {"https": 443, "http": 80}
_NAME = re.compile(r"([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?")
_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Tunnels and reserved blocks that some releases of Python take as global.
_SPECIAL = tuple(
    map(ip_network, ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "2002::/16", "3fff::/20"))
)


@dataclass(frozen=True, slots=True)
class Target:
    """A webhook's URL, read once, so that what is checked is what is called."""

    is_tls: bool
    host: str
    port: int
    authority: str
    path: str  # with its query

    @property
    def origin(self) -> str:
        """The part that may be logged. A path or a query may hold the receiver's secret."""
        return f"{'https' if self.is_tls else 'http'}://{self.authority}"

    @staticmethod
    def parse(url: str) -> "Target":
        with suppress(ValueError):
            parts = urlsplit(url)
            host = parts.hostname or ""
            is_plain = re.fullmatch(r"[!-~]+", url) and not re.search(r"[@%\\]", parts.netloc)
            is_host = _NAME.fullmatch(host) or IPv6Address(host)
            if parts.scheme in _PORTS and is_plain and is_host and parts.port != 0:
                path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
                port = parts.port or _PORTS[parts.scheme]
                return Target(parts.scheme == "https", host, port, parts.netloc, path)
        raise InvalidError("invalid_url")


def is_allowed(address: Address, networks: Sequence[Network], *, is_tls: bool) -> bool:
    """Say whether to connect. Plain HTTP never crosses the internet, whatever is allowed."""
    address = getattr(address, "ipv4_mapped", None) or address
    if address.is_link_local or address.is_multicast or address.is_unspecified:
        return False
    return is_tls if _is_public(address) else any(address in each for each in networks)


def check_url(url: str, networks: Sequence[Network]) -> Target:
    """Refuse a URL whose text already rules it out. A name is judged at each connection."""
    target = Target.parse(url)
    address = _literal(target.host)
    if address and not is_allowed(address, networks, is_tls=True):
        raise InvalidError("address_not_allowed.webhook", host=target.host)
    if not target.is_tls and not (address and is_allowed(address, networks, is_tls=False)):
        raise InvalidError("https_needed")
    return target


def _is_public(address: Address) -> bool:
    if address in _NAT64:
        address = IPv4Address(address.packed[-4:])
    if address.version == 6 and address not in _UNICAST:
        return False
    is_special = address.is_multicast or any(address in each for each in _SPECIAL)
    return address.is_global and not is_special


def _literal(host: str) -> Address | None:
    """Read a host that needs no DNS, in any of the spellings that a resolver takes."""
    if host.rstrip(".").rpartition(".")[2] == "localhost":
        return IPv4Address("127.0.0.1")
    with suppress(OSError):
        return IPv4Address(socket.inet_aton(host))
    with suppress(ValueError):
        return ip_address(host)
    return None
