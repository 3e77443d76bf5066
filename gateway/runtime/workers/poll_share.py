"""Which Modbus devices fall to this poller.

Endpoints are hashed into lots, each under one lock, since PostgreSQL has room for few locks.
A serial port has a lock of its own, for the machine that has the port.
"""

from collections.abc import Mapping
from pathlib import Path
from zlib import crc32

from adapters.modbus.station import Target
from gateway.runtime.workers.member import Member

_LOTS = 64


class Share:
    def __init__(self, member: Member) -> None:
        self._member = member
        self._targets: Mapping[str, Target] = {}
        self._ports: dict[str, int] = {}
        self._seen: tuple[set[int], set[str]] | None = None

    def set_targets(self, targets: Mapping[str, Target]) -> None:
        ports = {port for target in targets.values() if (port := target.device.serial_port)}
        self._targets, self._seen = targets, None
        self._ports = {port: _LOTS + crc32(port.encode()) % 2**30 for port in ports}

    def changed(self) -> dict[str, Target] | None:
        """Ask for its locks, and give what those that it holds cover, if that has changed."""
        member = self._member
        here = {key for port, key in self._ports.items() if Path(port).exists()}
        member.want(member.share_of(_LOTS) | here)
        held, taken = member.held, here.union(*(peer.held for peer in member.peers))
        # A port that no machine has goes by its lot, so that its fault is reported.
        missing = {port for port, key in self._ports.items() if key not in taken}
        if self._seen == (held, missing):
            return None
        self._seen = held, missing
        return {code: t for code, t in self._targets.items() if self._key(t, missing) in held}

    def _key(self, target: Target, missing: set[str]) -> int:
        port = target.device.serial_port
        if port and port not in missing:
            return self._ports[port]
        return crc32(str(target.device.endpoint).encode()) % _LOTS
