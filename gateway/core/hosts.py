"""Which hosts are this machine, to which a password may go without TLS."""

from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    """Say whether a host is this machine, by its text alone: what a name resolves to may change."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
