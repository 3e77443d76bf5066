"""Orders, and the sites frozen with each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import groupby
from operator import attrgetter

import asyncpg
import msgspec

from gateway.core.database.connections import Connection, Page, Row, count_of, periods_by_key
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import ALWAYS, Period
from gateway.core.store import statistics
from gateway.orders.rules.duties import Deliver, Duty, Interrupt, Reduce
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Order, Status
from gateway.orders.rules.verification import Verdict
from gateway.registry.rules.records import Dispatch, Site, UnitKind
from gateway.registry.store import sites as site_store

# `Site.effective_weight`, of an order's site. There are at most six contracted powers.
SITE_WEIGHT = f"coalesce(weight, greatest({', '.join(f'contracted_kw[{n}]' for n in range(1, 7))}))"

_CONVERTED = ("period", "parameters", "dispatch", "status", "duty")
_AS_STORED = [field.name for field in fields(Order) if field.name not in _CONVERTED]
_SELECT = f"""
    SELECT {", ".join(name for name in _AS_STORED if name != "unavailable_kw")},
           start_at, end_at, dispatch, status, generator, execution,
           parameters::text AS parameters_json, (
        SELECT coalesce(max(least(u.unavailable_kw, o.reduce_kw)), 0) FROM outages u
        WHERE u.unit = o.unit AND u.start_at < o.end_at AND o.start_at < u.end_at
          AND u.order_id IS NULL
    ) AS unavailable_kw
    FROM orders o
"""


@dataclass(frozen=True, slots=True)
class OrderFilter:
    window: Period = ALWAYS
    activation_id: int | None = None
    unit: str | None = None
    provider: str | None = None
    site: str | None = None
    status: Status | None = None
    verdict: Verdict | None = None
    id: int | None = None
    service: str | None = None
    waiting_for: Wait | None = None


async def new_ids(conn: Connection, count: int) -> list[int]:
    found = await conn.fetch(
        "SELECT nextval(pg_get_serial_sequence('orders', 'id')) FROM generate_series(1, $1)", count
    )
    return sorted(row[0] for row in found)


async def add(conn: Connection, orders: Sequence[Order]) -> None:
    """Store new orders. Their settings are most of each row, so they are sent once."""
    for parameters, alike in groupby(orders, attrgetter("parameters")):
        await conn.execute(
            """
            INSERT INTO orders OVERRIDING SYSTEM VALUE
            SELECT * FROM jsonb_populate_recordset(jsonb_populate_record(NULL::orders, $1), $2)
            """,
            {"parameters": parameters},
            [_to_row(order) | {"first_end_at": order.period.end} for order in alike],
        )
    await statistics.note_growth(conn, "orders", "id", len(orders))


async def freeze_sites(conn: Connection, order_ids: Sequence[int]) -> None:
    """Store with each order its unit's sites as they will stand when it starts."""
    status = await conn.execute(
        """
        WITH members AS (
            SELECT o.id AS order_id, (SELECT id FROM sites WHERE code = v.code) AS site_id, v.*,
                   o.start_at - interval '1 hour' < v.valid_from
                       OR v.valid_to < o.end_at + interval '1 hour' AS changes
            FROM orders o, LATERAL (
                SELECT * FROM site_versions
                WHERE unit = o.unit AND valid_from <= o.start_at AND o.start_at < valid_to
                OFFSET 0  -- by the index: beside large aggregations, a join reads every site
            ) v
            WHERE o.id = ANY($1)
        ), kept AS (
            INSERT INTO kept_sites SELECT code, order_id, site_id FROM members WHERE changes
        )
        INSERT INTO order_sites
        SELECT order_id, site_id, tariff, contracted_kw, loss_percent, weight, cups,
               generation_kw, unconfirmed
        FROM members
        """,
        order_ids,
    )
    await statistics.note_growth(conn, "order_sites", "order_id", count_of(status))


async def update(conn: Connection, orders: Sequence[Order]) -> None:
    await conn.execute(
        """
        UPDATE orders o SET
            (version, status, end_at, withdrawn_at, ack_due_at, sent_at, sites_acknowledged_kw,
             acknowledged_at, acknowledged_by, declined_at, declined_reason)
          = (n.version, n.status, n.end_at, n.withdrawn_at, n.ack_due_at, n.sent_at,
             n.sites_acknowledged_kw, n.acknowledged_at, n.acknowledged_by, n.declined_at,
             n.declined_reason)
        FROM jsonb_populate_recordset(NULL::orders, $1) n WHERE o.id = n.id
        """,
        [_to_row(order) for order in orders],
    )


async def search(conn: Connection, where: OrderFilter, page: Page | None = None) -> list[Order]:
    after, order = (page or Page()).by_id("o.id")
    found = await conn.fetch(
        f"""
        {_SELECT}
        WHERE {after} AND o.start_at < $4 AND $3 < o.end_at
          AND ($5::bigint IS NULL OR o.activation_id = $5) AND ($6::text IS NULL OR o.unit = $6)
          AND ($7::text IS NULL OR o.provider = $7) AND ($8::text IS NULL OR o.status = $8)
          AND ($9::text IS NULL OR o.id IN (
              SELECT order_id FROM order_sites JOIN sites ON sites.id = site_id WHERE code = $9))
          AND ($10::text IS NULL OR $10 = coalesce((
              SELECT verdict FROM verifications WHERE order_id = o.id
              ORDER BY revision DESC LIMIT 1), 'pending'))
          AND ($11::bigint IS NULL OR o.id = $11) AND ($12::text IS NULL OR o.service = $12)
          AND ($13::text IS NULL OR (SELECT document -> 'waiting_for' ? $13 FROM verifications
                                     WHERE order_id = o.id ORDER BY revision DESC LIMIT 1))
        ORDER BY {order} LIMIT $2
        """,
        *((page.after, page.fetch) if page else (None, None)),
        *(where.window.start, where.window.end, where.activation_id, where.unit, where.provider),
        *(where.status, where.site, where.verdict, where.id, where.service, where.waiting_for),
    )
    return [_from_row(row) for row in found]


async def booked_periods(
    conn: Connection, units: Sequence[str], window: Period, *, may_share_sites: str | None = None
) -> dict[str, list[Period]]:
    """Return when each unit is under an order, or has a site under another unit's order.

    A site may have joined the unit since that order was issued. Orders of the service
    `may_share_sites` do not count for that: one site should not hold back a whole aggregation.
    """
    found = await conn.fetch(
        """
        WITH live AS (SELECT id, unit, service, start_at, end_at FROM orders
                      WHERE status = 'issued' AND end_at > $2 AND start_at < $3)
        SELECT unit, start_at, end_at FROM live WHERE unit = ANY($1)
        UNION
        SELECT v.unit, start_at, end_at FROM live
        JOIN order_sites ON order_id = live.id JOIN sites s ON s.id = site_id
        JOIN site_versions v ON v.code = s.code AND v.valid_from < $3 AND $2 < v.valid_to
        WHERE service IS DISTINCT FROM $4 AND v.unit = ANY($1) ORDER BY start_at
        """,
        *(units, window.start, window.end, may_share_sites),
    )
    return periods_by_key(found)


async def any_interruption(conn: Connection, window: Period) -> bool:
    """Say whether an interruption touches a window of time."""
    found: bool = await conn.fetchval(
        "SELECT EXISTS (SELECT FROM orders"
        " WHERE execution IS NOT NULL AND end_at >= $1 AND start_at <= $2)",
        *(window.start, window.end),
    )
    return found


async def in_force(
    conn: Connection, units: Sequence[str], window: Period
) -> dict[str, list[Period]]:
    """Return when each unit was under the orders that overlap `window`, up to withdrawal."""
    found = await conn.fetch(
        """
        SELECT unit, start_at, least(end_at, withdrawn_at) FROM orders
        WHERE unit = ANY($1) AND start_at < $3 AND $2 < end_at
          AND start_at < least(end_at, withdrawn_at)
        """,
        *(units, window.start, window.end),
    )
    return periods_by_key(found)


async def by_ids(conn: Connection, order_ids: Sequence[int]) -> list[Order]:
    found = await conn.fetch(f"{_SELECT} WHERE o.id = ANY($1) ORDER BY o.id", order_ids)
    return [_from_row(row) for row in found]


async def sites(conn: Connection, order_ids: Sequence[int]) -> dict[int, dict[int, Site]]:
    """Return each order's frozen sites by id, with staff's corrections, in order of code."""
    found = await conn.fetch(
        """
        SELECT os.*, s.code FROM reviewed_order_sites os JOIN sites s ON s.id = os.site_id
        WHERE order_id = ANY($1) ORDER BY s.code
        """,
        order_ids,
    )
    by_order: dict[int, dict[int, Site]] = defaultdict(dict)
    for row in found:
        by_order[row["order_id"]][row["site_id"]] = site_store.from_row(row)
    return by_order


async def site_weights(conn: Connection, order_id: int) -> dict[str, float]:
    """Return the weights by which an order's ceiling is shared among its sites."""
    found = await conn.fetch(
        f"""
        SELECT code, {SITE_WEIGHT}::float8
        FROM order_sites JOIN sites ON sites.id = site_id WHERE order_id = $1
        """,
        order_id,
    )
    return {row[0]: row[1] for row in found}


def _to_row(order: Order) -> Row:
    """Return an order's columns, without nulls or its settings, which never change."""
    row = {name: getattr(order, name) for name in _AS_STORED} | {
        "start_at": order.period.start,
        "end_at": order.period.end,
        "dispatch": order.dispatch,
        "status": order.status,
        "generator": order.duty.generator if isinstance(order.duty, Deliver) else None,
        "execution": order.duty if isinstance(order.duty, Interrupt) else None,
    }
    return {name: value for name, value in row.items() if value is not None}


def _from_row(row: asyncpg.Record) -> Order:
    return Order(
        **{name: row[name] for name in _AS_STORED},
        period=Period(row["start_at"], row["end_at"]),
        parameters=_parameters(row["parameters_json"]),
        dispatch=Dispatch(row["dispatch"]),
        status=Status(row["status"]),
        duty=_duty(row),
    )


def _duty(row: asyncpg.Record) -> Duty:
    if row["execution"]:
        return msgspec.convert(row["execution"], Interrupt)
    return Deliver(UnitKind(row["generator"])) if row["generator"] else Reduce()


@lru_cache(maxsize=16)
def _parameters(stored: str) -> OrderSettings:
    return OrderSettings.from_json(msgspec.json.decode(stored))
