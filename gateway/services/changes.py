"""Telling whatever rests on sites' energy that it has changed."""

from collections.abc import Sequence

from gateway.rules.periods import Period
from gateway.store import verifications
from gateway.store.database import Connection
from gateway.store.interruptibility import tallies


async def note_energy(conn: Connection, period: Period, site_ids: Sequence[int]) -> None:
    """Call it in the transaction that makes the change."""
    await verifications.mark_touched(conn, period, site_ids)
    await tallies.mark_stale(conn, period, site_ids)
