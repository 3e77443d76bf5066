"""Verdicts: those due, every revision of each, and operators' decisions."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec

from gateway.capacity.verification.rules.programme_doubt import LOOK_BACK_DAYS
from gateway.core.database.connections import Connection, Lock, Page, Row, to_json
from gateway.core.periods import iso
from gateway.metering.store.metering_changes import Consumer, taking, waiting
from gateway.orders.rules.evidence import Decision, Document
from gateway.orders.rules.site_totals import SiteFigure
from gateway.orders.rules.verification import Verdict
from gateway.orders.store import stored_figures

_MARK = """
    INSERT INTO verdicts_due SELECT id, coalesce(withdrawn_at, end_at) FROM orders o
    WHERE status <> 'cancelled'
"""
# An interruption's Pa may rest on any earlier hour of its delivery period.
_MAY_NEED_PA = """coalesce((
    SELECT document #> '{interruption,pa_basis}' <> 'null' FROM verifications
    WHERE order_id = o.id ORDER BY revision DESC LIMIT 1), end_at <= relevo_now())
"""
# Only such a verdict reads earlier days.
_MAY_NEED_LIKE_DAYS = """coalesce((
    SELECT verdict = 'passed' AND NOT coalesce(document -> 'waiting_for' ? 'fiscal_readings', false)
    FROM verifications WHERE order_id = o.id ORDER BY revision DESC LIMIT 1), true)
"""
# The orders that rows of `changes` bear on. One that is not over is due at its end in any case.
# Besides its own time, a verdict reads the hour before issue and those that bear out a programme.
_TOUCHED = f"""
    SELECT o.id FROM changes JOIN orders o
        ON end_at > lower(span) - interval '2 hours' AND status <> 'cancelled'
        AND coalesce(withdrawn_at, end_at) <= (SELECT relevo_now())
        AND coalesce(withdrawn_at, end_at) > coalesce(revised_to, '-infinity')
    WHERE CASE WHEN consumer = '{Consumer.INTERRUPTIONS}'
        THEN execution IS NOT NULL AND span && tstzrange(start_at, end_at, '[]')
        ELSE span && tstzrange(issued_at - interval '2 hours', issued_at)
          OR span && tstzrange(start_at - interval '2 hours', end_at + interval '2 hours')
          OR CASE WHEN execution IS NULL
             THEN span && tstzrange(start_at - interval '{LOOK_BACK_DAYS + 1} days', start_at)
                  AND {_MAY_NEED_LIKE_DAYS}
             ELSE issued_at > lower(span) AND {_MAY_NEED_PA} END
        END
      AND (site_ids IS NULL
           OR EXISTS (SELECT FROM order_sites WHERE order_id = o.id AND site_id = ANY(site_ids)))
"""
_CONSUMERS = (Consumer.VERDICTS, Consumer.INTERRUPTIONS)
# The orders whose verdict is waiting to be worked out again.
AWAITING_REVISION = f"""(
    WITH changes AS ({waiting(*_CONSUMERS)}) {_TOUCHED} UNION SELECT order_id FROM verdicts_due)"""
# Neighbouring orders share a lock, since PostgreSQL has room for only a few thousand locks.
_ORDERS_PER_LOCK = 16


class Due(NamedTuple):
    order_id: int
    sites: int
    since_revised: timedelta | None  # in real time; None before its first verdict


class Revision(NamedTuple):
    order_id: int
    document: Document
    site_figures: str
    digest: str


async def mark_due(conn: Connection, order_ids: Sequence[int]) -> None:
    """Have orders verified as soon as they have ended."""
    await conn.execute(f"{_MARK} AND id = ANY($1)", order_ids)


async def mark_changed(conn: Connection) -> None:
    """The same, for every order that the changes in metering's log could affect."""
    await conn.execute(f"WITH changes AS ({taking(*_CONSUMERS)}) {_MARK} AND id IN ({_TOUCHED})")


async def take_touched(conn: Connection, now: datetime) -> list[Due]:
    """The orders, over by `now`, that this transaction's changes could affect. It revises them."""
    found = await conn.fetch(
        f"""
        WITH changes AS (
            UPDATE metering_changes SET revised_to = $1
            WHERE consumer = '{Consumer.VERDICTS}' AND writer = pg_current_xact_id()
            RETURNING consumer, span, site_ids, NULL::timestamptz AS revised_to)
        SELECT id, (SELECT count(*) FROM order_sites WHERE order_id = orders.id) FROM orders
        WHERE id IN ({_TOUCHED}) AND coalesce(withdrawn_at, end_at) <= $1 ORDER BY id
        """,
        now,
    )
    return [Due(order_id, sites, None) for order_id, sites in found]


async def due(conn: Connection, now: datetime) -> list[Due]:
    """Orders to verify, first verdicts first."""
    found = await conn.fetch(
        """
        WITH due AS (SELECT DISTINCT order_id FROM verdicts_due WHERE not_before <= $1)
        SELECT order_id, sum(sites)::int, clock_timestamp() - (
            SELECT max(recorded_at) FROM verifications WHERE order_id = d.order_id) AS since
        FROM (SELECT order_id, 0 AS sites FROM due UNION ALL
              SELECT order_id, 1 FROM order_sites WHERE order_id = ANY(ARRAY(TABLE due))) d
        GROUP BY order_id ORDER BY since DESC NULLS FIRST, order_id
        """,
        now,
    )
    return [Due(*row) for row in found]


async def lock(conn: Connection, order_ids: Sequence[int]) -> None:
    """Wait to be the only writer of these orders' verdicts."""
    await conn.execute(
        "SELECT pg_advisory_xact_lock($1, key) FROM unnest($2::int[]) AS key",
        *(Lock.VERDICT, sorted(set(map(_lock_key, order_ids)))),
    )


async def lock_free(conn: Connection, order_ids: Sequence[int]) -> list[int]:
    """Lock and give those of the orders whose verdicts nobody else is writing."""
    found = await conn.fetch(
        "SELECT key FROM unnest($2::int[]) AS key WHERE pg_try_advisory_xact_lock($1, key)",
        *(Lock.VERDICT, list(set(map(_lock_key, order_ids)))),
    )
    keys = {row["key"] for row in found}
    return [order_id for order_id in order_ids if _lock_key(order_id) in keys]


def _lock_key(order_id: int) -> int:
    return order_id // _ORDERS_PER_LOCK % 2**31


async def claim(conn: Connection, order_ids: Sequence[int]) -> list[int]:
    """Take the orders' marks before reading, so that later data marks them again.

    Give those that had any.
    """
    found = await conn.fetch(
        "DELETE FROM verdicts_due WHERE order_id = ANY($1) RETURNING order_id", order_ids
    )
    return sorted({row["order_id"] for row in found})


async def add_changed(
    conn: Connection, worked_out: Sequence[Revision], now: datetime
) -> list[Revision]:
    """Store and give the revisions that differ from their orders' last ones."""
    found = await conn.fetch(
        """
        SELECT id, revision, digest FROM unnest($1::bigint[]) AS id, LATERAL (
            SELECT revision, digest FROM verifications WHERE order_id = id
            ORDER BY revision DESC LIMIT 1) v
        """,
        [new.order_id for new in worked_out],
    )
    digests = {row["id"]: row["digest"] for row in found}
    numbers = {row["id"]: row["revision"] for row in found}
    changed = [new for new in worked_out if new.digest != digests.get(new.order_id)]
    if not changed:
        return []
    verified_at = iso(now)
    documents = [
        new.document | {"revision": numbers.get(new.order_id, 0) + 1, "verified_at": verified_at}
        for new in changed
    ]
    figures = [
        await stored_figures.to_store(conn, n.order_id, numbers.get(n.order_id, 0), n.site_figures)
        for n in changed
    ]
    await conn.execute(
        """
        INSERT INTO verifications
            (order_id, revision, verdict, final, digest, document, site_figures, whole_revision)
        SELECT order_id, (document -> 'revision')::int, document ->> 'verdict',
               (document -> 'final')::boolean, digest, document, site_figures, whole_revision
        FROM unnest($1::bigint[], $2::text[], $3::text[]::jsonb[], $4::text[], $5::int[])
            AS new (order_id, digest, document, site_figures, whole_revision)
        """,
        *([new.order_id for new in changed], [new.digest for new in changed]),
        *(list(map(to_json, documents)), *zip(*figures, strict=True)),
    )
    return changed


async def note_failures(conn: Connection, order_ids: Sequence[int]) -> None:
    """Keep failed orders in the exposure, until their verdicts are final or staff refute them."""
    if order_ids:
        await conn.execute(
            "INSERT INTO unrefuted_failures SELECT unnest($1::bigint[]) ON CONFLICT DO NOTHING",
            order_ids,
        )


async def is_unrefuted(conn: Connection, order_id: int) -> bool:
    """Say whether an order has failed since staff last changed its metering."""
    query = "SELECT true FROM unrefuted_failures WHERE order_id = $1"
    return bool(await conn.fetchval(query, order_id))


async def forget_failures(conn: Connection, order_ids: Sequence[int]) -> None:
    await conn.execute("DELETE FROM unrefuted_failures WHERE order_id = ANY($1)", order_ids)


async def latest(conn: Connection, order_ids: Sequence[int]) -> dict[int, Document]:
    found = await conn.fetch(
        """
        SELECT id, document FROM unnest($1::bigint[]) AS id, LATERAL (
            SELECT document FROM verifications WHERE order_id = id
            ORDER BY revision DESC LIMIT 1) v
        """,
        order_ids,
    )
    return {row["id"]: row["document"] for row in found}


async def final_failures(
    conn: Connection, order_ids: Sequence[int]
) -> dict[int, list[list[float | None]]]:
    """By order, the metered kWh of each period, in each revision that failed it for good."""
    found = await conn.fetch(
        """
        SELECT order_id, jsonb_path_query_array(document, '$.periods[*].metered_kwh')
        FROM verifications
        WHERE order_id = ANY($1) AND final AND verdict = 'failed' AND NOT document ? 'decision'
        """,
        order_ids,
    )
    figures = defaultdict(list)
    for order_id, metered_kwh in found:
        figures[order_id].append(metered_kwh)
    return figures


async def revisions(conn: Connection, page: Page, order_id: int) -> list[Document]:
    """Revisions in order, with each site's figures inside each period, still as JSON."""
    found = await conn.fetch(
        """
        SELECT document, revision FROM verifications
        WHERE revision > coalesce($1::bigint, 0) AND order_id = $3 ORDER BY revision LIMIT $2
        """,
        *(page.after, page.fetch, order_id),
    )
    for document, number in found:
        stored = await stored_figures.read(conn, order_id, number)
        by_period = msgspec.json.decode(stored, type=list[msgspec.Raw])
        for period, sites in zip(document["periods"], by_period, strict=True):
            period["sites"] = sites
    return [row["document"] for row in found]


async def add_decision(conn: Connection, order_id: int, decision: Decision) -> None:
    await conn.execute(
        "INSERT INTO decisions (order_id, verdict, reason, decided_at, decided_by)"
        " VALUES ($1, $2, $3, $4, $5)",
        *(order_id, decision.verdict, decision.reason, decision.at, decision.by),
    )


async def decisions(conn: Connection, order_ids: Sequence[int]) -> dict[int, Decision]:
    """The decision that stands, for each order that has one."""
    found = await conn.fetch(
        "SELECT order_id, verdict, reason, decided_by, decided_at FROM decisions"
        " WHERE order_id = ANY($1) ORDER BY id",
        order_ids,
    )
    return {order_id: Decision(Verdict(verdict), *rest) for order_id, verdict, *rest in found}


async def revision(conn: Connection, order_id: int, number: int) -> Row | None:
    """One revision's `document` and `digest`."""
    row = await conn.fetchrow(
        "SELECT document, digest FROM verifications WHERE order_id = $1 AND revision = $2::bigint",
        *(order_id, number),
    )
    return dict(row) if row else None


async def history(conn: Connection, order_id: int, newest: int, count: int) -> list[Document]:
    """Revisions from `newest` back, without their periods."""
    found = await conn.fetch(
        """
        SELECT document - 'periods' FROM verifications
        WHERE order_id = $1 AND revision <= $2 ORDER BY revision DESC LIMIT $3
        """,
        *(order_id, newest, count),
    )
    return [row[0] for row in found]


async def site_figures(conn: Connection, order_id: int, number: int) -> list[list[SiteFigure]]:
    stored = await stored_figures.read(conn, order_id, number)
    return msgspec.json.decode(stored, type=list[list[SiteFigure]])
