"""Which sites make up a unit, and which join or leave it after a programme was sent for it."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.registry.rules.edits import Piece
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import Tariff
from gateway.registry.store import sites


class Member(NamedTuple):
    """A version of a site, as a member of its unit."""

    unit: str
    site_id: int
    site: Site
    validity: Period


async def members(conn: Connection, units: Sequence[str], window: Period) -> list[Member]:
    """Return the versions of the units' sites that overlap `window`, in order of their codes.

    Around an order, a site's readings are those of the order's CUPS, so that must be confirmed too.
    """
    found = await conn.fetch(
        """
        SELECT unit, id, valid_from, valid_to,
               code, tariff, contracted_kw, loss_percent, weight, generation_kw,
               coalesce(unconfirmed, CASE WHEN (code, valid_from) IN (
                   SELECT code, valid_from FROM unconfirmed_order_sites os
                   JOIN site_versions v USING (code)
                   WHERE os.cups <> v.cups
                     AND greatest(valid_from, $2) < end_at + interval '1 hour'
                     AND start_at - interval '1 hour' < least(valid_to, $3)
               ) THEN '{}'::jsonb END) AS unconfirmed
        FROM site_versions JOIN sites USING (code)
        WHERE unit = ANY($1) AND valid_from < $3 AND $2 < valid_to ORDER BY code
        """,
        *(units, window.start, window.end),
    )
    return [Member(row[0], row[1], sites.from_row(row), Period(row[2], row[3])) for row in found]


async def record(conn: Connection, moves: Sequence[tuple[str, Piece]]) -> dict[str, datetime]:
    """Store the moves that a programme covers. Return the units that lose a site so, and when."""
    sides = [
        (code, piece.period, site, joined)
        for code, piece in moves
        for site, joined in ((piece.old, False), (piece.new, True))
        if site
    ]
    programmed = {
        unit: (last_id, end)
        for unit, last_id, end in await conn.fetch(
            "SELECT unit, max(id), max(end_at) FROM programmes WHERE unit = ANY($1) GROUP BY unit",
            list({site["unit"] for _, _, site, _ in sides}),
        )
    }
    found = await conn.fetch(
        """
        WITH added AS (
            INSERT INTO membership_changes (unit, last_programme_id, site_id, cups, start_at,
                                            end_at, joined, tariff, contracted_kw)
            SELECT unit, last_id, id, left(cups, 20), lo, hi, joined, tariff, contracted_kw
            FROM jsonb_to_recordset($1) AS move (
                code text, unit text, last_id bigint, cups text, lo timestamptz, hi timestamptz,
                joined boolean, tariff text, contracted_kw numeric[])
            JOIN sites USING (code) RETURNING *)
        SELECT unit, min(start_at) FROM added WHERE NOT joined AND EXISTS (
            SELECT FROM programmes p WHERE p.unit = added.unit AND p.start_at < added.end_at
              AND greatest(added.start_at, (SELECT relevo_now())) < p.end_at)
        GROUP BY unit ORDER BY unit
        """,
        [
            {**site, "code": code, "lo": period.start, "hi": period.end, "joined": joined}
            | {"last_id": last[0]}
            for code, period, site, joined in sides
            if (last := programmed.get(site["unit"])) and period.start < last[1]
        ],
    )
    return {row[0]: row[1] for row in found}


async def departed_kw(
    conn: Connection, order_ids: Sequence[int]
) -> dict[int, dict[datetime, Decimal]]:
    """Return the contracted power that each order's programme was sent for, and the order lacks.

    It is given for each of the order's quarter-hours that has any. A supply point was in the unit
    when the programme came if its first move since is a departure or, with no move, if it is now.
    """
    found = await conn.fetch(
        """
        WITH ordered AS (SELECT * FROM orders WHERE id = ANY($1)),
        moves AS (
            SELECT o.id AS order_id, m.id, m.last_programme_id, site_id, cups, m.start_at,
                   m.end_at, joined, tariff, contracted_kw
            FROM ordered o JOIN membership_changes m
                ON m.unit = o.unit AND m.start_at < o.end_at AND o.start_at < m.end_at
            UNION ALL
            SELECT o.id, NULL, NULL, (SELECT id FROM sites WHERE code = v.code), left(cups, 20),
                   valid_from, valid_to, false, tariff, contracted_kw
            FROM ordered o, LATERAL (
                SELECT * FROM site_versions
                WHERE unit = o.unit AND o.start_at < valid_from AND valid_from < o.end_at
                OFFSET 0) v)
        SELECT order_id, quarter, tariff, contracted_kw FROM (
            SELECT DISTINCT ON (m.order_id, b.start_at, site_id, cups) m.*, b.start_at AS quarter
            FROM moves m JOIN ordered o ON o.id = m.order_id
            JOIN baselines b ON b.order_id = o.id
                AND greatest(o.start_at, m.start_at) <= b.start_at
                AND b.start_at < least(o.end_at, m.end_at)
            WHERE coalesce(m.last_programme_id >= b.programme_id, true)
            ORDER BY m.order_id, b.start_at, site_id, cups, m.id) first
        WHERE NOT joined AND NOT EXISTS (
            SELECT FROM reviewed_order_sites os
            WHERE os.order_id = first.order_id AND os.site_id = first.site_id
              AND first.cups IN (left(os.cups, 20), left(os.frozen_cups, 20)))
        """,
        order_ids,
    )
    departed: dict[int, dict[datetime, Decimal]] = {n: defaultdict(Decimal) for n in order_ids}
    for order_id, quarter, tariff, powers in found:
        site = Site("", Tariff(tariff), tuple(powers))
        departed[order_id][quarter] += site.contracted_kw_at(quarter) or 0
    return {order_id: dict(by_quarter) for order_id, by_quarter in departed.items()}
