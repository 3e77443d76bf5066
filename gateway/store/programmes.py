"""Programmes as they were received, and the baselines that orders froze from them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from gateway.rules.periods import Period
from gateway.rules.programmes import Baseline, Planned, ProgrammePeriod, Receipt
from gateway.store import statistics
from gateway.store.database import Connection, Page, Row, rows


async def add(
    conn: Connection,
    unit: str,
    periods: Sequence[ProgrammePeriod],
    now: datetime,
    by: str,
    upload_id: int | None,
) -> Row:
    starts, ends = [p.period.start for p in periods], [p.period.end for p in periods]
    row = await conn.fetchrow(
        """
        INSERT INTO programmes (unit, start_at, end_at, received_at, received_by, upload_id)
        VALUES ($1, $2, $3, $4, $5, $6) RETURNING *, start_at AS start, end_at AS end
        """,
        *(unit, min(starts), max(ends), now, by, upload_id),
    )
    assert row is not None
    await conn.execute(
        "INSERT INTO programme_periods"
        " SELECT $1, * FROM unnest($2::timestamptz[], $3::timestamptz[], $4::numeric[])",
        *(row["id"], starts, ends, [p.kw for p in periods]),
    )
    return dict(row)


async def search(conn: Connection, page: Page, unit: str, window: Period) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT *, start_at AS start, end_at AS end FROM programmes
            WHERE id > coalesce($1::bigint, 0) AND unit = $3 AND start_at < $5 AND $4 < end_at
            ORDER BY id LIMIT $2
            """,
            *(page.after, page.fetch, unit, window.start, window.end),
        )
    )


async def summaries(conn: Connection, page: Page, unit: str) -> list[Row]:
    """A unit's programmes, each with the range of its power in place of its periods."""
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT *, start_at AS start, end_at AS end
            FROM (SELECT * FROM programmes WHERE {after} AND unit = $3 ORDER BY {order} LIMIT $2) p,
            LATERAL (SELECT min(kw) AS lowest_kw, max(kw) AS highest_kw
                     FROM programme_periods WHERE programme_id = p.id) power
            ORDER BY {order}
            """,
            *(page.after, page.fetch, unit),
        )
    )


async def periods_of(conn: Connection, ids: Sequence[int], window: Period) -> dict[int, list[Row]]:
    found = await conn.fetch(
        """
        SELECT programme_id, start_at AS start, end_at AS end, kw FROM programme_periods
        WHERE programme_id = ANY($1) AND start_at < $3 AND $2 < end_at ORDER BY end_at
        """,
        *(ids, window.start, window.end),
    )
    periods = defaultdict(list)
    for row in found:
        periods[row["programme_id"]].append(dict(row))
    return periods


async def latest(conn: Connection, units: Sequence[str], window: Period) -> dict[str, Baseline]:
    """Each unit's last programme for each quarter-hour of a window, as `last_programme` has it.

    Quarter-hours come as their places in the window: decoding times was most of a plan's work.
    """
    quarters = window.quarters()
    found = await conn.fetch(
        """
        SELECT unit, id, received_at, places, powers FROM programmes p, LATERAL (
            SELECT array_agg(place) AS places, string_agg(kw::text, ' ') AS powers
            -- Periods are disjoint, so the window holds no more of them than quarter-hours.
            FROM (SELECT * FROM programme_periods WHERE programme_id = p.id AND $2 < end_at
                  ORDER BY end_at LIMIT $4::int) pp,
                 generate_series(
                     greatest(0, date_part('epoch', pp.start_at - $2) / 900)::int,
                     least($4, date_part('epoch', pp.end_at - $2) / 900)::int - 1) AS place) planned
        WHERE unit = ANY($1) AND start_at < $3 AND $2 < end_at AND places IS NOT NULL
        ORDER BY id
        """,
        *(units, quarters[0], window.end, len(quarters)),
    )
    baselines: dict[str, Baseline] = {unit: {} for unit in units}
    for unit, programme_id, received_at, places, powers in found:
        baseline, receipt = baselines[unit], Receipt(programme_id, received_at)
        for place, kw in zip(places, powers.split(), strict=True):
            baseline[quarters[place]] = Planned(Decimal(kw), receipt)
    return baselines


async def first_baselines(
    conn: Connection, window: Period, unit: str | None = None
) -> dict[str, Baseline]:
    """For each unit, the baseline with which each quarter-hour of a window was first ordered."""
    found = await conn.fetch(
        """
        SELECT DISTINCT ON (o.unit, b.start_at) o.unit, b.start_at, b.kw, p.id, p.received_at
        FROM orders o
        JOIN baselines b ON b.order_id = o.id AND b.start_at >= o.start_at
        JOIN programmes p ON p.id = b.programme_id
        WHERE o.start_at < $2 AND $1 < o.first_end_at AND b.start_at >= $1 AND b.start_at < $2
          AND ($3::text IS NULL OR o.unit = $3)
        ORDER BY o.unit, b.start_at, o.id
        """,
        *(window.start, window.end, unit),
    )
    baselines: dict[str, Baseline] = defaultdict(dict)
    for code, start, kw, programme_id, received_at in found:
        baselines[code][start] = Planned(kw, Receipt(programme_id, received_at))
    return baselines


async def freeze(conn: Connection, baselines: Mapping[int, Baseline]) -> None:
    await conn.copy_records_to_table(
        "baselines",
        records=[
            (order_id, start, planned.kw, planned.receipt and planned.receipt.programme_id)
            for order_id, baseline in baselines.items()
            for start, planned in baseline.items()
        ],
    )
    await statistics.note_growth(conn, "baselines", "order_id", sum(map(len, baselines.values())))


async def frozen(conn: Connection, order_ids: Sequence[int]) -> dict[int, Baseline]:
    found = await conn.fetch(
        """
        SELECT b.order_id, b.start_at, b.kw, p.id, p.received_at
        FROM baselines b JOIN programmes p ON p.id = b.programme_id WHERE b.order_id = ANY($1)
        """,
        order_ids,
    )
    baselines: dict[int, Baseline] = {order_id: {} for order_id in order_ids}
    for order_id, start, kw, programme_id, received_at in found:
        baselines[order_id][start] = Planned(kw, Receipt(programme_id, received_at))
    return baselines
