"""Where a broker is, and how to log in to it."""

from dataclasses import dataclass, field, replace
from urllib.parse import unquote, urlsplit

from adapters.mqtt.access import GATEWAY_PREFIX
from gateway.rules.errors import InvalidError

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
            if parts.scheme in _DEFAULT_PORTS and parts.hostname:
                return cls(
                    parts.hostname,
                    parts.port or _DEFAULT_PORTS[parts.scheme],
                    unquote(parts.username) if parts.username else None,
                    unquote(parts.password) if parts.password else None,
                    parts.scheme == "mqtts",
                )
        except ValueError:
            pass
        raise InvalidError(
            "invalid_setting",
            "The broker's URL is not like mqtt://user:password@host:1883 (or mqtts:// for TLS).",
        )
