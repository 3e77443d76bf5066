"""Which addresses Relevo may poll."""

import asyncio
import socket
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from gateway.core.errors import InvalidError
from gateway.core.messages import Message

Network = IPv4Network | IPv6Network

PRIVATE = tuple(
    map(
        ip_network,
        ("127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "::1/128", "fc00::/7"),
    )
)
ANYWHERE = (ip_network("0.0.0.0/0"), ip_network("::/0"))
_RESOLVE_SECONDS = 5


async def resolve(host: str, networks: Sequence[Network]) -> str:
    """Return the address to connect to. Use it, not the name, which may resolve otherwise later."""
    try:
        addresses = [ip_address(host)]
    except ValueError:
        addresses = await _look_up(host)
    for address in addresses:
        _require_allowed(host, getattr(address, "ipv4_mapped", None) or address, networks)
    return str(min(addresses, key=lambda address: address.version))


async def _look_up(host: str) -> list[IPv4Address | IPv6Address]:
    try:
        async with asyncio.timeout(_RESOLVE_SECONDS):
            found = await asyncio.get_running_loop().getaddrinfo(
                host, None, type=socket.SOCK_STREAM
            )
    except (OSError, UnicodeError):
        raise InvalidError("unknown_host", host=host) from None
    return [ip_address(address[0]) for *_, address in found]


def _require_allowed(
    host: str, address: IPv4Address | IPv6Address, networks: Sequence[Network]
) -> None:
    shown = host if host == str(address) else f"{host} ({address})"
    if address.is_link_local or address.is_multicast or address.is_unspecified:
        raise InvalidError("address_not_allowed.link_local", shown=shown)
    if not any(address in network for network in networks):
        raise InvalidError(
            "address_not_allowed.outside_networks",
            shown=shown,
            networks=[str(each) for each in networks] or Message("modbus.no_networks"),
        )
