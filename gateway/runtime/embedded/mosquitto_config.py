"""The embedded Mosquitto's configuration.

File names are relative to the broker's working directory, so any path will do for that, even one
that the broker's account could not reach from the root.
"""

from collections.abc import Sequence
from dataclasses import dataclass

CONFIG_FILE = "mosquitto.conf"
PASSWORD_FILE = "passwords"  # noqa: S105 - a file name
ACL_FILE = "acl"

# Mosquitto has one limit for all its clients, so it must fit the largest order book.
MAX_PACKET_BYTES = 16 * 2**20

_SETTINGS = {
    "allow_anonymous": "false",
    "password_file": PASSWORD_FILE,
    "acl_file": ACL_FILE,
    "max_packet_size": MAX_PACKET_BYTES,
    # A full queue drops messages silently. Each takes about 440 bytes.
    "max_queued_messages": 5_000_000,
    "max_inflight_messages": 4000,
    "set_tcp_nodelay": "true",
    "persistence": "true",
    "autosave_interval": 60,
    "sys_interval": 5,
    "log_dest": "stderr",
    "log_timestamp_format": "%Y-%m-%dT%H:%M:%S%z",
    "connection_messages": "false",
}


@dataclass(frozen=True, slots=True)
class Listener:
    host: str
    port: int

    def lines(self) -> list[str]:
        return [
            f"listener {self.port} {self.host}",
            # Or a site could connect with the gateway's client id and wipe its queue.
            "use_username_as_clientid true",
        ]


def config_file(listeners: Sequence[Listener]) -> str:
    lines = ["# Relevo writes this file at every start."]
    lines += [f"{name} {value}" for name, value in _SETTINGS.items()]
    for listener in listeners:
        lines += ["", *listener.lines()]
    return "\n".join(lines) + "\n"
