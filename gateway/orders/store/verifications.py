"""Verdicts: those due, every revision of each, and operators' decisions."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from hashlib import sha256
from typing import NamedTuple

import msgspec

from gateway.core.database.connections import Connection, Lock, Page, Row, to_json
from gateway.core.database.queries import attributes, insert
from gateway.core.messages import Message
from gateway.core.periods import iso
from gateway.metering.store.metering_changes import Consumer, taking, waiting
from gateway.orders.rules.evidence import Decision, Document, Judgement
from gateway.orders.rules.verification import LOOK_BACK_DAYS, Verdict
from gateway.orders.store import stored_cases, stored_figures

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
    WHERE CASE WHEN consumer = '{Consumer.RAW_VERDICTS}'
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
_CONSUMERS = (Consumer.VERDICTS, Consumer.RAW_VERDICTS)
# The orders whose verdict is waiting to be worked out again.
AWAITING_REVISION = f"""(
    WITH changes AS ({waiting(*_CONSUMERS)}) {_TOUCHED} UNION SELECT order_id FROM verdicts_due)"""
_ADD = """
    INSERT INTO verifications (revision, verdict, final, order_id, digest, document,
                               site_figures, whole_revision, stored_case, whole_case_revision)
    SELECT (document -> 'revision')::int, document ->> 'verdict', (document -> 'final')::bool, new.*
    FROM unnest($1::bigint[], $2::text[], $3::text[]::jsonb[], $4::text[], $5::int[],
                $6::bytea[], $7::int[]) AS new (order_id, digest, document)
"""
# Neighbouring orders share a lock, since PostgreSQL has room for only a few thousand locks.
_ORDERS_PER_LOCK = 16
# What a document holds besides its figures. None of these makes a revision.
_NOT_FIGURES = ("summary", "revision", "verified_at")


class Due(NamedTuple):
    order_id: int
    sites: int
    since_revised: timedelta | None  # in real time; None before its first verdict


class Revision(NamedTuple):
    """A verdict that has been worked out, and is stored if its figures are new."""

    order_id: int
    case: object
    rule_version: int
    judgement: Judgement
    site_figures: str  # as JSON
    digest: str

    @classmethod
    def of(cls, order_id: int, case: object, rule_version: int, judged: Judgement) -> "Revision":
        site_figures = to_json(judged.site_figures)
        figures = msgspec.json.encode(_figures(judged.document), order="sorted")
        digest = sha256(figures + site_figures.encode()).hexdigest()
        judged = judged._replace(site_figures=())  # as JSON they take far less memory
        return cls(order_id, case, rule_version, judged, site_figures, digest)


async def mark_due(conn: Connection, order_ids: Sequence[int]) -> None:
    """Have orders verified as soon as they have ended."""
    await conn.execute(f"{_MARK} AND id = ANY($1)", order_ids)


async def mark_changed(conn: Connection) -> None:
    """Mark as due every order that the changes in metering's log could affect."""
    await conn.execute(f"WITH changes AS ({taking(*_CONSUMERS)}) {_MARK} AND id IN ({_TOUCHED})")


async def take_touched(conn: Connection, now: datetime) -> list[Due]:
    """Return the orders, over by `now`, that this transaction's changes oblige it to revise."""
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
    """Return the orders to verify, first verdicts first."""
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
    """Lock and return the orders whose verdicts nobody else is writing."""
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

    Return the orders that had any.
    """
    found = await conn.fetch(
        "DELETE FROM verdicts_due WHERE order_id = ANY($1) RETURNING order_id", order_ids
    )
    return sorted({row["order_id"] for row in found})


async def add_changed(
    conn: Connection, worked_out: Sequence[Revision], now: datetime
) -> list[Revision]:
    """Store and return the revisions whose figures differ from their orders' last ones."""
    found = await conn.fetch(
        """
        SELECT id, v.* FROM unnest($1::bigint[]) AS id, LATERAL (
            SELECT revision, digest, CASE WHEN stored_case IS NULL THEN document END AS caseless
            FROM verifications WHERE order_id = id ORDER BY revision DESC LIMIT 1) v
        """,
        [new.order_id for new in worked_out],
    )
    latest = {row["id"]: row for row in found}
    changed, columns, verified_at = [], [], iso(now)
    for new in worked_out:
        last = latest.get(new.order_id)
        if last and await _is_repeat(conn, new, *last[1:]):
            continue
        number = last["revision"] if last else 0
        document = new.judgement.document | {
            "summary": new.judgement.document["summary"].to_json(),
            "revision": number + 1,
            "verified_at": verified_at,
            "rule_version": new.rule_version,
            "has_case": True,
        }
        figures = await stored_figures.to_store(conn, new.order_id, number, new.site_figures)
        case = await stored_cases.to_store(conn, new.order_id, number, new.case)
        changed.append(new)
        columns.append((new.order_id, new.digest, to_json(document), *figures, *case))
    if changed:
        await conn.execute(_ADD, *zip(*columns, strict=True))
    return changed


async def _is_repeat(
    conn: Connection, new: Revision, number: int, digest: str, caseless: Document | None
) -> bool:
    if caseless is None:
        return new.digest == digest
    # Release 0.1.0's digest covers its English, so the figures themselves are compared.
    return _figures(caseless) == _figures(new.judgement.document) and (
        new.site_figures == await stored_figures.read(conn, new.order_id, number)
    )


def _figures(document: Document) -> Document:
    figures = {name: value for name, value in document.items() if name not in _NOT_FIGURES}
    return {"waiting_for": []} | figures  # which release 0.1.0 did not store


def _with_message(stored: Document) -> Document:
    stored["summary"] = Message.from_json(stored["summary"])
    return stored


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
    return {row["id"]: _with_message(row["document"]) for row in found}


async def final_failures(
    conn: Connection, order_ids: Sequence[int]
) -> dict[int, list[list[Decimal | None]]]:
    """Return each period's metered kWh, in each revision that failed an order for good."""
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
        figures[order_id].append(
            [None if kwh is None else Decimal(str(kwh)) for kwh in metered_kwh]
        )
    return figures


async def revisions(conn: Connection, page: Page, order_id: int) -> list[Document]:
    """Return revisions in order, with each site's figures inside each period, still as JSON."""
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
    return [_with_message(row["document"]) for row in found]


async def add_decision(conn: Connection, order_id: int, decision: Decision) -> None:
    await insert(conn, "decisions", order_id=order_id, **decision_columns(decision))


def decision_columns(decision: Decision) -> Row:
    made = {"decided_at": decision.at, "decided_by": decision.by}
    return attributes(decision, "verdict", "reason") | made


async def decisions(conn: Connection, order_ids: Sequence[int]) -> dict[int, Decision]:
    """Return the decision that stands, for each order that has one."""
    found = await conn.fetch(
        "SELECT order_id, verdict, reason, decided_by, decided_at FROM decisions"
        " WHERE order_id = ANY($1) ORDER BY id",
        order_ids,
    )
    return {order_id: Decision(Verdict(verdict), *rest) for order_id, verdict, *rest in found}


async def revision(conn: Connection, order_id: int, number: int) -> tuple[Document, str] | None:
    """Return one revision's document and its digest."""
    row = await conn.fetchrow(
        "SELECT document, digest FROM verifications WHERE order_id = $1 AND revision = $2::bigint",
        *(order_id, number),
    )
    return (_with_message(row[0]), row[1]) if row else None


async def history(conn: Connection, order_id: int, newest: int, count: int) -> list[Document]:
    """Return the revisions from `newest` back, without their periods."""
    found = await conn.fetch(
        """
        SELECT document - 'periods' FROM verifications
        WHERE order_id = $1 AND revision <= $2 ORDER BY revision DESC LIMIT $3
        """,
        *(order_id, newest, count),
    )
    return [_with_message(row[0]) for row in found]
