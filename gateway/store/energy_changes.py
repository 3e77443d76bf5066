"""Marks that outdate units' totals. Whatever writes a site's energy leaves one, as it commits."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from gateway.store.database import Connection


class Change(NamedTuple):
    site_id: int
    first_start: datetime
    last_start: datetime


async def note(conn: Connection, changes: Sequence[Change]) -> None:
    """One mark for each day, so that a late reading does not outdate all that came between."""
    if changes:
        await conn.execute(
            """
            INSERT INTO energy_changes
            SELECT tstzrange(min(first), max(last), '[]'), array_agg(DISTINCT site_id)
            FROM unnest($1::int[], $2::timestamptz[], $3::timestamptz[]) AS c (site_id, first, last)
            GROUP BY first::date, last::date
            """,
            *zip(*changes, strict=True),
        )


async def note_quarter(conn: Connection, quarter: datetime, site_ids: Sequence[int]) -> None:
    if site_ids:
        await conn.execute(
            "INSERT INTO energy_changes VALUES (tstzrange($1, $1, '[]'), $2)", quarter, site_ids
        )
