"""Mosquitto's configuration: the embedded broker's, and a sample for an external one.

The embedded broker's file names are relative to its working directory, so any path will do for
that, even one that the broker's account could not reach from the root.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from adapters.mqtt.abilities import MAX_PACKET_BYTES

CONFIG_FILE = "mosquitto.conf"
PASSWORD_FILE = "passwords"  # noqa: S105 - a file name
ACL_FILE = "acl"
CERT_FILE = "cert.pem"
KEY_FILE = "key.pem"

_SETTINGS = {
    "allow_anonymous": "false",
    "max_packet_size": MAX_PACKET_BYTES,
    # A full queue drops messages silently. Each takes about 440 bytes.
    "max_queued_messages": 5_000_000,
    # Many meters send only at QoS 0. Theirs too wait for ingest, and for its acknowledgement.
    "queue_qos0_messages": "true",
    "upgrade_outgoing_qos": "true",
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
    host: str  # empty for every address
    port: int
    tls: bool = False

    def lines(self, directory: Path) -> list[str]:
        tls = [f"certfile {directory / CERT_FILE}", f"keyfile {directory / KEY_FILE}"]
        return [
            f"listener {self.port} {self.host}".strip(),
            # Or a site could connect with the gateway's client id and wipe its queue.
            "use_username_as_clientid true",
            *(tls if self.tls else []),
        ]


def config_file(listeners: Sequence[Listener]) -> str:
    return _text(["# Relevo writes this file at every start."], Path(), listeners)


def sample_file(directory: Path, listener: Listener) -> str:
    heading = [
        "# A Mosquitto 2 for Relevo. Edit it as you need: relevo broker-files never replaces it.",
        f"persistence_location {directory}/",
    ]
    return _text(heading, directory, [listener])


def _text(heading: list[str], directory: Path, listeners: Sequence[Listener]) -> str:
    files = {"password_file": directory / PASSWORD_FILE, "acl_file": directory / ACL_FILE}
    lines = [*heading, *(f"{name} {value}" for name, value in (files | _SETTINGS).items())]
    for listener in listeners:
        lines += ["", *listener.lines(directory)]
    return "\n".join(lines) + "\n"
