"""Contracts. A correction replaces one, and the audit log keeps what it said before."""

from collections.abc import Sequence
from dataclasses import dataclass

import asyncpg
import msgspec

from gateway.core.database.connections import Connection, Page, count_of
from gateway.core.periods import ALWAYS, Period
from gateway.interruptibility.contracts.rules.contracts import Contract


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
