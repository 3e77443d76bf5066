"""Programmes as they were received, and the baselines that orders froze from them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection, Page, Row, array_text, rows
from gateway.core.database.queries import insert
from gateway.core.periods import Period
from gateway.core.store import statistics
from gateway.schedules.rules.programmes import Adoption, Baseline, Planned, ProgrammePeriod, Receipt

_PERIODS_AT_A_TIME = 2000  # encoding more would hold up the event loop
# A unit's programmes as a provider, $4, or staff may read them: cut down to the times in $5.
_VISIBLE = """
    SELECT p.*, lower(shown) AS start, upper(shown) AS end, annulled_at
    FROM programmes p LEFT JOIN annulments USING (upload_id),
         LATERAL (SELECT multirange(tstzrange(start_at, end_at)) * $5::tstzmultirange AS shown) s
    WHERE unit = $3 AND coalesce(provider = $4, true) AND NOT isempty(shown)
"""


async def add_periods(conn: Connection, periods: Sequence[ProgrammePeriod]) -> int:
    """Store the bulk of a programme, and return its id. It counts once `add` has stored the rest.

    Hold Lock.REGISTRY, so that ids rise in order of commit.
    """
    programme_id: int = await conn.fetchval(
        "SELECT nextval(pg_get_serial_sequence('programmes', 'id'))"
    )
    for first in range(0, len(periods), _PERIODS_AT_A_TIME):
        some = periods[first : first + _PERIODS_AT_A_TIME]
        columns = zip(*((p.period.start, p.period.end, p.kw) for p in some), strict=True)
        await conn.execute(
            "INSERT INTO programme_periods SELECT $1, * FROM"
            " unnest($2::text::timestamptz[], $3::text::timestamptz[], $4::text::numeric[])",
            *(programme_id, *map(array_text, columns)),
        )
    return programme_id


async def add(
    conn: Connection,
    programme_id: int,
    unit: str,
    provider: str | None,
    extent: Period,
    now: datetime,
    by: str,
    upload_id: int | None,
) -> Row:
    """Complete a programme. Hold Lock.PLANNING, which puts it before an order or after it."""
    (row,) = await conn.fetch(
        """
        INSERT INTO programmes (id, unit, start_at, end_at, received_at, received_by, upload_id,
                                provider) OVERRIDING SYSTEM VALUE
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING *, start_at AS start, end_at AS end
        """,
        *(programme_id, unit, extent.start, extent.end, now, by, upload_id, provider),
    )
    return dict(row)


async def of_upload(conn: Connection, upload_id: int) -> Row:
    (row,) = await conn.fetch(
        "SELECT *, start_at AS start, end_at AS end FROM programmes"
        " WHERE upload_id = $1 AND unit = (SELECT target FROM uploads WHERE id = $1)",
        upload_id,
    )
    return dict(row)


async def search(
    conn: Connection, page: Page, unit: str, provider: str | None, within: Sequence[Period]
) -> list[Row]:
    found = await conn.fetch(
        f"{_VISIBLE} AND id > coalesce($1::bigint, 0) ORDER BY id LIMIT $2",
        *(page.after, page.fetch, unit, provider, ranges(within)),
    )
    return rows(found)


async def summaries(
    conn: Connection, page: Page, unit: str, provider: str | None, within: Sequence[Period]
) -> list[Row]:
    """Return a unit's programmes, each with the range of its power in place of its periods."""
    after, order = page.by_id()
    found = await conn.fetch(
        f"""
        SELECT * FROM ({_VISIBLE} AND {after} ORDER BY {order} LIMIT $2) p,
        LATERAL (SELECT min(kw) AS lowest_kw, max(kw) AS highest_kw FROM programme_periods
                 WHERE programme_id = p.id AND tstzrange(start_at, end_at) && $5) power
        ORDER BY {order}
        """,
        *(page.after, page.fetch, unit, provider, ranges(within)),
    )
    return rows(found)


async def periods_of(
    conn: Connection, ids: Sequence[int], within: Sequence[Period]
) -> dict[int, list[Row]]:
    found = await conn.fetch(
        """
        SELECT programme_id, start_at AS start, end_at AS end, kw FROM programme_periods
        WHERE programme_id = ANY($1) AND lower($2::tstzmultirange) < end_at
          AND tstzrange(start_at, end_at) && $2::tstzmultirange
        ORDER BY end_at
        """,
        *(ids, ranges(within)),
    )
    periods = defaultdict(list)
    for row in found:
        periods[row["programme_id"]].append(dict(row))
    return periods


def ranges(periods: Sequence[Period]) -> list[tuple[datetime, datetime]]:
    """Return periods as the argument for a `tstzmultirange`."""
    return [(period.start, period.end) for period in periods]


async def contracted_kw(conn: Connection, unit: str) -> Decimal | None:
    """Add up the highest contracted power of each site that a unit has ever had."""
    total: Decimal | None = await conn.fetchval(
        """
        SELECT sum(kw) FROM (SELECT max(kw) AS kw FROM site_versions, unnest(contracted_kw) AS kw
                             WHERE unit = $1 GROUP BY code) highest
        """,
        unit,
    )
    return total


async def latest(conn: Connection, units: Sequence[str], window: Period) -> dict[str, Baseline]:
    """Return each unit's last programme for each quarter-hour, as `last_programme` has it."""
    baselines: dict[str, Baseline] = {unit: {} for unit in units}
    for unit, _, planned in await in_force(conn, units, window):
        baselines[unit] |= planned
    return baselines


async def in_force(
    conn: Connection, units: Sequence[str], window: Period
) -> list[tuple[str, int, Baseline]]:
    """Return the unit, id and quarter-hours of each programme in force in a window, in order.

    Quarter-hours come as their places in the window: decoding times was most of a plan's work.
    """
    quarters = window.quarters()
    found = await conn.fetch(
        """
        SELECT unit, id, received_at, places, powers FROM programmes_in_force p, LATERAL (
            SELECT array_agg(place) AS places, string_agg(kw::text, ' ') AS powers
            -- Periods are disjoint, so the window holds no more of them than quarter-hours.
            FROM (SELECT * FROM programme_periods WHERE programme_id = p.id AND $2 < end_at
                  ORDER BY end_at LIMIT $4::int) pp,
                 generate_series(
                     greatest(0, date_part('epoch', pp.start_at - $2) / 900)::int,
                     least($4, date_part('epoch', pp.end_at - $2) / 900)::int - 1) AS place
            WHERE isempty(others) OR NOT others @> $2 + place * interval '15 min') planned
        WHERE unit = ANY($1) AND start_at < $3 AND $2 < end_at AND places IS NOT NULL
        ORDER BY id
        """,
        *(units, quarters[0], window.end, len(quarters)),
    )
    listed = []
    for unit, programme_id, received_at, places, powers in found:
        receipt = Receipt(programme_id, received_at)
        figures = zip(places, powers.split(), strict=True)
        planned = {quarters[place]: Planned(Decimal(kw), receipt) for place, kw in figures}
        listed.append((unit, programme_id, planned))
    return listed


async def first_baselines(
    conn: Connection, window: Period, unit: str | None = None
) -> dict[str, Baseline]:
    """Return, by unit, the baseline with which each quarter-hour was first ordered."""
    found = await conn.fetch(
        """
        SELECT DISTINCT ON (o.unit, b.start_at) o.unit, b.start_at, b.kw, p.id, p.received_at
        FROM orders o
        JOIN baselines b ON b.order_id = o.id AND b.start_at >= o.start_at
        JOIN programmes_in_force p ON p.id = b.programme_id AND NOT others @> b.start_at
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


async def freeze(conn: Connection, baselines: Mapping[int, Baseline], adoption_id: int = 0) -> None:
    frozen = [
        (order_id, start, planned.kw, planned.receipt and planned.receipt.programme_id)
        for order_id, baseline in baselines.items()
        for start, planned in baseline.items()
    ]
    if frozen:
        await conn.execute(
            """
            INSERT INTO baselines SELECT *, $1 FROM unnest($2::text::bigint[],
                $3::text::timestamptz[], $4::text::numeric[], $5::text::bigint[])
            """,
            *(adoption_id, *map(array_text, zip(*frozen, strict=True))),
        )
    await statistics.note_growth(conn, "baselines", "order_id", len(frozen))


async def adopt(
    conn: Connection, order_id: int, programme_id: int, baseline: Baseline, adoption: Adoption
) -> None:
    """Record an operator's choice of a programme, and add `baseline` to the order's own."""
    why = {"reason": adoption.reason, "adopted_by": adoption.by, "adopted_at": adoption.at}
    row = await insert(conn, "adoptions", order_id=order_id, programme_id=programme_id, **why)
    await freeze(conn, {order_id: baseline}, row["id"])


async def frozen(conn: Connection, order_ids: Sequence[int]) -> dict[int, Baseline]:
    """Return each order's baseline. It keeps an annulled programme, which its sites were told."""
    found = await conn.fetch(
        """
        SELECT b.order_id, b.start_at, b.kw, p.id, p.received_at, annulled_at IS NOT NULL,
               a.reason, a.adopted_by, a.adopted_at
        FROM baselines b JOIN programmes p ON p.id = b.programme_id
        LEFT JOIN annulments USING (upload_id) LEFT JOIN adoptions a ON a.id = b.adoption_id
        WHERE b.order_id = ANY($1) ORDER BY b.adoption_id
        """,
        order_ids,
    )
    baselines: dict[int, Baseline] = {order_id: {} for order_id in order_ids}
    for order_id, start, kw, programme_id, received_at, annulled, reason, by, at in found:
        adoption = Adoption(reason, by, at) if at else None
        receipt = Receipt(programme_id, received_at, annulled, adoption)
        baselines[order_id][start] = Planned(kw, receipt)
    return baselines


async def orders_on(conn: Connection, programme: Row) -> list[int]:
    """Return the orders that have some of a programme in their baseline."""
    found = await conn.fetch(
        """
        SELECT id FROM orders o WHERE unit = $1
        AND EXISTS (SELECT FROM baselines WHERE order_id = o.id AND programme_id = $2)
        """,
        *(programme["unit"], programme["id"]),
    )
    return [row["id"] for row in found]
