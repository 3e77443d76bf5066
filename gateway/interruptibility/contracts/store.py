"""Contracts, with their orders, their units' programmes and their recorded exclusions.

A correction replaces a contract, and the audit log keeps what it said before.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import datetime
from decimal import Decimal

import asyncpg
import msgspec

from gateway.core.database.connections import Connection, Page, count_of
from gateway.core.database.queries import insert
from gateway.core.periods import ALWAYS, Period
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.monthly_programmes import Received
from gateway.interruptibility.contracts.rules.usage import Booking
from gateway.interruptibility.settlement.rules.conduct import Exclusion, Ground, InformationBreach
from gateway.orders.rules.duties import Option, Use
from gateway.schedules.rules.programmes import ProgrammePeriod


@dataclass(frozen=True, slots=True)
class ContractFilter:
    window: Period = ALWAYS
    code: str | None = None
    units: Sequence[str] | None = None
    provider: str | None = None  # that holds the unit at some time in the delivery period


async def put(conn: Connection, contract: Contract) -> None:
    await conn.execute(
        """
        INSERT INTO contracts VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
        ON CONFLICT (code) DO UPDATE SET
            (unit, start_at, end_at, preset, blocks, pmax_kw, associated_generation, zone,
             distributor) = ($2, $3, $4, $5, $6, $7, $8, $9, $10)
        """,
        *(contract.code, contract.unit, contract.delivery.start, contract.delivery.end),
        *(contract.preset_name, msgspec.to_builtins(contract.blocks), contract.pmax_kw),
        *(contract.associated_generation, contract.zone, contract.distributor),
    )


async def search(
    conn: Connection, where: ContractFilter, page: Page | None = None
) -> list[Contract]:
    """Return the contracts that match, in order of code."""
    found = await conn.fetch(
        """
        SELECT * FROM contracts c
        WHERE ($1::text IS NULL OR code > $1) AND start_at < $4 AND $3 < end_at
          AND ($5::text IS NULL OR code = $5) AND ($6::text[] IS NULL OR unit = ANY($6))
          AND ($7::text IS NULL OR EXISTS (
              SELECT FROM unit_versions u WHERE u.code = c.unit AND u.provider = $7
                AND u.valid_from < c.end_at AND c.start_at < u.valid_to))
        ORDER BY code LIMIT $2
        """,
        *((page.after, page.fetch) if page else (None, None)),
        *(where.window.start, where.window.end, where.code, where.units, where.provider),
    )
    return [_from_row(row) for row in found]


async def by_codes(conn: Connection, codes: Sequence[str]) -> dict[str, Contract]:
    found = await conn.fetch("SELECT * FROM contracts WHERE code = ANY($1)", codes)
    return {row["code"]: _from_row(row) for row in found}


async def has_orders(conn: Connection, code: str) -> bool:
    return bool(
        await conn.fetchval(
            "SELECT EXISTS (SELECT FROM orders WHERE execution ->> 'contract' = $1"
            " AND execution IS NOT NULL AND status <> 'cancelled')",
            code,
        )
    )


async def remove(conn: Connection, code: str) -> bool:
    """Delete a contract. Return False if any record, even a cancelled order, names it."""
    try:
        async with conn.transaction():
            status = await conn.execute(
                "DELETE FROM contracts WHERE code = $1 AND NOT EXISTS (SELECT FROM orders"
                " WHERE execution ->> 'contract' = $1 AND execution IS NOT NULL)",
                code,
            )
    except asyncpg.ForeignKeyViolationError:
        return False
    return count_of(status) == 1


def _from_row(row: asyncpg.Record) -> Contract:
    delivery = {"start": row["start_at"], "end": row["end_at"]}
    return msgspec.convert({**row, "delivery": delivery, "preset_name": row["preset"]}, Contract)


async def bookings(conn: Connection, codes: Sequence[str]) -> dict[str, list[Booking]]:
    """Return each contract's orders, in order of time."""
    found = await conn.fetch(
        """
        SELECT execution ->> 'contract', id, start_at, end_at, execution ->> 'option',
               execution ->> 'use', withdrawn_at
        FROM orders WHERE execution IS NOT NULL AND execution ->> 'contract' = ANY($1)
        ORDER BY start_at, id
        """,
        codes,
    )
    bookings: dict[str, list[Booking]] = {code: [] for code in codes}
    for code, order_id, start, end, option, use, withdrawn_at in found:
        bookings[code].append(
            Booking(order_id, Period(start, end), Option(option), Use(use), withdrawn_at)
        )
    return bookings


async def economic_kw(conn: Connection, hour: Period) -> Decimal:
    """Return the power of the economic orders that stand in an hour, or have run in it."""
    total_kw: Decimal = await conn.fetchval(
        """
        SELECT coalesce(sum(reduce_kw), 0) FROM orders
        WHERE end_at > $1 AND start_at < $2 AND status <> 'cancelled'
          AND execution ->> 'use' = 'economic'
        """,
        *(hour.start, hour.end),
    )
    return total_kw


async def programme_digests(
    conn: Connection, units: Sequence[str], months: Sequence[Period]
) -> dict[tuple[str, datetime], str]:
    """Return, by unit and month, a text that changes with the programmes that count in it."""
    found = await conn.fetch(
        """
        SELECT unit, m.start_at, md5(string_agg(id || others::text, '' ORDER BY id))
        FROM programmes_in_force p
        JOIN unnest($2::timestamptz[], $3::timestamptz[]) m (start_at, end_at)
            ON p.start_at < m.end_at AND m.start_at < p.end_at
        WHERE unit = ANY($1) GROUP BY 1, 2
        """,
        *(units, [month.start for month in months], [month.end for month in months]),
    )
    return {(unit, start): digest for unit, start, digest in found}


async def programmes(conn: Connection, unit: str, window: Period) -> list[Received]:
    """Return programmes in order of receipt. One of an order's own instant precedes it."""
    found = await conn.fetch(
        """
        WITH sent AS MATERIALIZED (
            SELECT id, received_at, others, (
                SELECT max(until) FROM orders o, least(o.end_at, o.withdrawn_at) AS until
                WHERE o.unit = p.unit AND o.execution IS NOT NULL
                  AND o.issued_at < p.received_at AND p.received_at < until) AS frozen_until
            FROM programmes_in_force p WHERE unit = $1 AND start_at < $3 AND $2 < end_at)
        SELECT lower(held), upper(held), kw, received_at, frozen_until
        FROM sent JOIN programme_periods ON programme_id = id,
             unnest(multirange(tstzrange(start_at, end_at)) - others) AS held
        WHERE start_at < $3 AND $2 < end_at AND received_at < end_at ORDER BY id
        """,
        *(unit, window.start, window.end),
    )
    return [
        Received(ProgrammePeriod(Period(start, end), kw), received_at, frozen_until)
        for start, end, kw, received_at, frozen_until in found
    ]


async def add_breach(
    conn: Connection, code: str, at: datetime | None, reason: str, now: datetime, by: str
) -> None:
    """Record a breach of the duty to inform. With no `at`, withdraw the one that stands."""
    recorded = {"recorded_at": now, "recorded_by": by}
    await insert(conn, "information_breaches", contract=code, at=at, reason=reason, **recorded)


async def breaches(conn: Connection, codes: Sequence[str]) -> dict[str, InformationBreach]:
    found = await conn.fetch(
        """
        SELECT DISTINCT ON (contract) contract, at, reason FROM information_breaches
        WHERE contract = ANY($1) ORDER BY contract, id DESC
        """,
        codes,
    )
    return {code: InformationBreach(at, reason) for code, at, reason in found if at}


async def index_exclusions(conn: Connection, codes: Sequence[str]) -> dict[str, Exclusion]:
    found = await conn.fetch(
        "SELECT contract, start_at, end_at, ground FROM index_exclusions WHERE contract = ANY($1)",
        codes,
    )
    return {code: Exclusion(Period(start, end), Ground(why)) for code, start, end, why in found}


async def put_index_exclusions(conn: Connection, found: Mapping[str, Exclusion | None]) -> None:
    await conn.execute("DELETE FROM index_exclusions WHERE contract = ANY($1)", list(found))
    await conn.executemany(
        "INSERT INTO index_exclusions VALUES ($1, $2, $3, $4)",
        [(code, *astuple(each.month), each.ground) for code, each in found.items() if each],
    )
