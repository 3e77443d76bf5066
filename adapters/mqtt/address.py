"""Where a broker is, and how to log in to it."""

from dataclasses import dataclass, field, replace
from urllib.parse import parse_qs, unquote, urlsplit

from adapters.mqtt.access import GATEWAY_PREFIX
from gateway.core.errors import InvalidError
from gateway.core.hosts import is_loopback

# As a username: each role logs in under its own name, which is also its client id.
EACH_ROLE = f"{GATEWAY_PREFIX}*"

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_file: str | None = None  # with TLS; the system's authorities if absent

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def for_role(self, role: str) -> "Address":
        return replace(self, username=GATEWAY_PREFIX + role) if self.username == EACH_ROLE else self

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            parts = urlsplit(url)
            # After a bare / ? or #, the start of a password would be read, and shown, as the port.
            is_whole = url.count("@") == parts.netloc.count("@")
            if parts.scheme in _DEFAULT_PORTS and parts.hostname and is_whole:
                return cls(
                    parts.hostname,
                    parts.port or _DEFAULT_PORTS[parts.scheme],
                    unquote(parts.username) if parts.username else None,
                    unquote(parts.password) if parts.password else None,
                    parts.scheme == "mqtts",
                )
        except ValueError:
            pass
        raise InvalidError("invalid_setting.broker_url")

    @classmethod
    def parse_safe(cls, url: str) -> "Address":
        """Refuse one by which a password would cross a network in clear, unless it asks to."""
        address = cls.parse(url)
        if not (address.tls or is_loopback(address.host) or waives_tls(url)):
            raise InvalidError("invalid_setting.password_in_clear", address=address)
        return address


def waives_tls(url: str) -> bool:
    return parse_qs(urlsplit(url).query).get("tls") == ["off"]
