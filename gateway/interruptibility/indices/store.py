"""What the indices keep: each hour's longest gap, excused periods, and months' tallies.

A change in metering makes a tally stale.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from gateway.core.database.connections import Connection, Page, Row, periods_by_key
from gateway.core.database.queries import select
from gateway.core.periods import ALWAYS, Period
from gateway.metering.store.metering_changes import Consumer, taking, waiting

_SHOWN = "*, start_at AS start, end_at AS end"
# The tallies that rest on figures marked in `marks`. Most marks name no contracted site.
_STALE = """
    SELECT t.contract, t.start_at
    FROM (SELECT span, unnest(site_ids) AS site_id FROM marks) m
    JOIN (SELECT contract, start_at, ended_to, unnest(site_ids) AS site_id FROM tallies) t
        ON t.site_id = m.site_id AND t.start_at < upper(span) AND lower(span) < t.ended_to
"""


async def watched_sites(conn: Connection, at: datetime, least_kw: Decimal) -> set[int]:
    """Return the sites that have a contract, or are large enough to be given one later."""
    found = await conn.fetch(
        """
        SELECT s.id FROM unit_versions u, LATERAL (
            SELECT * FROM site_versions
            WHERE unit = u.code AND valid_from <= $1 AND $1 < valid_to OFFSET 0) v
        JOIN sites s USING (code)
        WHERE u.kind = 'demand' AND u.valid_from <= $1 AND $1 < u.valid_to
          AND ($2 <= ANY(v.contracted_kw) OR u.code IN (SELECT unit FROM contracts))
        """,
        *(at, least_kw),
    )
    return {row[0] for row in found}


async def put_gaps(conn: Connection, start: datetime, gaps: Mapping[int, timedelta]) -> list[int]:
    """Store an hour's gaps, and return the sites that changed.

    A gap only ever shrinks, whatever retention has dropped.
    """
    changed = await conn.fetch(
        """
        INSERT INTO hourly_gaps AS old (start_at, site_id, longest)
        SELECT $1, * FROM unnest($2::int[], $3::interval[])
        WHERE NOT EXISTS (SELECT FROM retention WHERE $1 < gaps_sealed_to)
        ON CONFLICT (site_id, start_at) DO UPDATE SET longest = excluded.longest
        WHERE excluded.longest < old.longest RETURNING site_id
        """,
        *(start, list(gaps), list(gaps.values())),
    )
    return [row[0] for row in changed]


async def gaps(conn: Connection, site_id: int, window: Period) -> dict[datetime, timedelta]:
    found = await conn.fetch(
        "SELECT start_at, longest FROM hourly_gaps"
        " WHERE site_id = $1 AND start_at >= $2 AND start_at < $3",
        *(site_id, window.start, window.end),
    )
    return {row[0]: row[1] for row in found}


async def awaiting_roll_up(
    conn: Connection, site_ids: Sequence[int], before: datetime
) -> dict[int, list[datetime]]:
    """Return, by site and in order, the hours whose readings the roll-up has yet to see."""
    found = await conn.fetch(
        """
        SELECT DISTINCT site_id, date_trunc('hour', start_at)
        FROM dirty_quarters, unnest(site_ids) AS site_id
        WHERE start_at < $2 AND site_id = ANY($1) ORDER BY 2
        """,
        *(site_ids, before),
    )
    hours = defaultdict(list)
    for site_id, start in found:
        hours[site_id].append(start)
    return hours


async def seal(conn: Connection, until: datetime) -> None:
    """Stop late readings mending the hours before a time, once all that came are rolled up."""
    await conn.execute(
        """
        UPDATE retention SET gaps_sealed_to = $1 WHERE coalesce(gaps_sealed_to < $1, true)
        AND NOT EXISTS (SELECT FROM dirty_quarters WHERE start_at < $1)
        """,
        until,
    )


async def mendable_from(conn: Connection) -> datetime:
    """Return the time before which hours are sealed, or ingest takes no reading."""
    cutoff = await conn.fetchval(
        "SELECT greatest(whole_from, idle_at, gaps_sealed_to) FROM retention"
    )
    return cutoff or ALWAYS.start


async def excuse(
    conn: Connection, contract: str | None, period: Period, reason: str, now: datetime, by: str
) -> Row:
    found = await conn.fetch(
        f"""
        INSERT INTO excusals (contract, start_at, end_at, reason, excused_at, excused_by)
        VALUES ($1, $2, $3, $4, $5, $6) RETURNING {_SHOWN}
        """,
        *(contract, period.start, period.end, reason, now, by),
    )
    return dict(found[0])


async def withdraw_excusal(conn: Connection, excusal_id: int, now: datetime) -> Row | None:
    row = await conn.fetchrow(
        "UPDATE excusals SET withdrawn_at = coalesce(withdrawn_at, $2) WHERE id = $1"
        f" RETURNING {_SHOWN}",
        *(excusal_id, now),
    )
    return dict(row) if row else None


async def search_excusals(
    conn: Connection, page: Page, window: Period, contracts: Sequence[str]
) -> list[Row]:
    """Return the excusals for all contracts, and those for one of `contracts`."""
    during = {"start_at < $": window.end, "$ < end_at": window.start}
    whose = {"contract IS NULL OR contract = ANY($)": contracts}
    return await select(conn, f"(SELECT {_SHOWN} FROM excusals) shown", during | whose, page)


async def excused(conn: Connection) -> dict[str | None, list[Period]]:
    """Return the excused periods by contract. Those for all contracts are under None."""
    found = await conn.fetch(
        "SELECT contract, start_at, end_at FROM excusals WHERE withdrawn_at IS NULL"
    )
    return periods_by_key(found)


async def drop_stale_tallies(conn: Connection) -> None:
    await conn.execute(
        f"""
        WITH marks AS ({taking(Consumer.TALLIES)})
        DELETE FROM tallies WHERE (contract, start_at) IN ({_STALE})
        """
    )


async def fresh_tallies(
    conn: Connection, contracts: Sequence[str]
) -> dict[tuple[str, datetime, str], str]:
    """Return the sums that are not stale, by contract, start of the month and digest."""
    found = await conn.fetch(
        f"""
        WITH marks AS ({waiting(Consumer.TALLIES)})
        SELECT contract, start_at, digest, sums FROM tallies
        WHERE contract = ANY($1) AND (contract, start_at) NOT IN ({_STALE})
        """,
        contracts,
    )
    return {(contract, start, digest): sums for contract, start, digest, sums in found}


async def put_tally(
    conn: Connection,
    key: tuple[str, datetime, str],
    ended_to: datetime,
    site_ids: Sequence[int],
    sums: str,
) -> None:
    """Store a month's sums, unless its contract is gone or is being removed."""
    await conn.execute(
        """
        INSERT INTO tallies (contract, start_at, digest, ended_to, site_ids, sums)
        SELECT code, $2, $3, $4, $5, $6 FROM contracts WHERE code = $1 FOR KEY SHARE SKIP LOCKED
        ON CONFLICT (contract, start_at) DO UPDATE
        SET (digest, ended_to, site_ids, sums) = ($3, $4, $5, $6)
        """,
        *(*key, ended_to, site_ids, sums),
    )
