"""Whether each role has a working process, on any machine."""

from collections.abc import Iterable, Mapping

from gateway.core.context import Gateway
from gateway.core.store import members
from gateway.core.store.members import Heartbeat

ABSENT = "no process is working in this role"

_BY_LOCK = ("ingest", "dispatch")  # one that holds no lock is only standing by


async def faults(gateway: Gateway, roles: Iterable[str]) -> dict[str, str | None]:
    async with gateway.connection(urgent=True) as conn:
        live = await members.live(conn)
    return {role: _fault([member for member in live if member.role == role]) for role in roles}


def is_ready(health: Mapping[str, str | None]) -> bool:
    """Say whether every part works. An installation need not have a poller."""
    return not any(
        fault and not (part == "poll" and fault.startswith(ABSENT))
        for part, fault in health.items()
    )


def _fault(live: list[Heartbeat]) -> str | None:
    if any(not m.fault and (m.held or m.role not in _BY_LOCK) for m in live):
        return None
    return next((f"{ABSENT} ({m.fault})" for m in live if m.fault), ABSENT)
