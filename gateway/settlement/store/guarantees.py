"""Prior guarantees, calls for payment guarantees, and the ledger of both."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from decimal import Decimal

import msgspec

from gateway.capacity.participation.rules.prior_guarantees import PriorGuarantee
from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.demand_service import Service
from gateway.settlement.rules.guarantees import Movement, MovementKind
from gateway.settlement.rules.money import Line
from gateway.settlement.rules.payment_guarantees import GuaranteeCall
from gateway.settlement.rules.statements import SettlementPeriod

_MOVED = (
    "kind, provider, amount_eur, prior_id, deposit_id, invoice_id, form, reference, issuer,"
    " deposited_on, valid_until, due_on, reason, reverses"
)
_CALLED = "year, month, amount_eur, due_on, service, least_validity"


@dataclass(frozen=True, slots=True)
class MovementFilter:
    provider: str | None = None
    kind: MovementKind | None = None
    prior_id: int | None = None
    id: int | None = None


async def add_movement(conn: Connection, movement: Movement, now: datetime, by: str) -> Row:
    (row,) = await conn.fetch(
        f"""
        INSERT INTO guarantee_movements ({_MOVED}, recorded_at, recorded_by)
        SELECT {_MOVED}, $2, $3 FROM jsonb_populate_record(NULL::guarantee_movements, $1)
        RETURNING *
        """,
        *(asdict(movement), now, by),
    )
    return dict(row)


async def search_movements(conn: Connection, page: Page, where: MovementFilter) -> list[Row]:
    after, order = page.by_id("m.id")
    return rows(
        await conn.fetch(
            f"""
            SELECT m.*, p.unit, i.number AS invoice,
                   (SELECT id FROM guarantee_movements WHERE reverses = m.id) AS reversed_by
            FROM guarantee_movements m
            LEFT JOIN prior_guarantees p ON p.id = prior_id
            LEFT JOIN invoices i ON i.id = invoice_id
            WHERE {after} AND ($3::text IS NULL OR m.provider = $3)
              AND ($4::text IS NULL OR m.kind = $4) AND ($5::bigint IS NULL OR prior_id = $5)
              AND ($6::bigint IS NULL OR m.id = $6)
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, where.provider, where.kind, where.prior_id, where.id),
        )
    )


async def of_same_guarantee(conn: Connection, movement: Movement) -> list[Movement]:
    """The movements that stand of its prior guarantee, or of its deposit, oldest first."""
    if movement.prior_id:
        return await _movements(conn, "prior_id = $1", movement.prior_id)
    return await _movements(conn, "$1 IN (id, deposit_id)", movement.deposit_id or movement.id)


async def payment_movements(conn: Connection) -> dict[str, list[Movement]]:
    """By provider, oldest first."""
    by_provider = defaultdict(list)
    for movement in await _movements(conn, "prior_id IS NULL"):
        by_provider[movement.provider].append(movement)
    return by_provider


async def add_prior(conn: Connection, new: PriorGuarantee) -> int:
    guarantee_id: int = await conn.fetchval(
        """
        INSERT INTO prior_guarantees
            (unit, provider, year, service_start, firm_kw, eur_per_mw, auction_on, replaces)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id
        """,
        *(new.unit, new.provider, new.year, new.service_start, new.firm_kw, new.eur_per_mw),
        *(new.auction_on, new.replaces),
    )
    return guarantee_id


async def priors(conn: Connection, units: Sequence[str] | None = None) -> list[PriorGuarantee]:
    """With their movements, oldest first."""
    found = await conn.fetch(
        "SELECT * FROM prior_guarantees WHERE $1::text[] IS NULL OR unit = ANY($1) ORDER BY id",
        units,
    )
    moved = defaultdict(list)
    for movement in await _movements(conn, "prior_id = ANY($1)", [row["id"] for row in found]):
        moved[movement.prior_id].append(movement)
    return [replace(PriorGuarantee(**row), movements=moved[row["id"]]) for row in rows(found)]


async def add_calls(
    conn: Connection,
    calls: Mapping[str, GuaranteeCall],
    at_stake: Mapping[str, Sequence[Line]],
    now: datetime,
    *,
    revised: bool,
) -> None:
    """Both are by provider."""
    await conn.execute(
        f"""
        INSERT INTO guarantee_calls (provider, lines, {_CALLED}, called_at, revised)
        SELECT provider, lines, {_CALLED}, $2, $3
        FROM jsonb_populate_recordset(NULL::guarantee_calls, $1)
        """,
        [
            asdict(call) | {"provider": provider, "lines": at_stake[provider]}
            for provider, call in sorted(calls.items())
        ],
        *(now, revised),
    )


async def called_eur(conn: Connection, service: Service, year: int | None) -> dict[str, Decimal]:
    """By provider, what a service's last call, or its last for that year, asks, if anything."""
    found = await conn.fetch(
        """
        SELECT * FROM (
            SELECT DISTINCT ON (provider) provider, amount_eur FROM guarantee_calls
            WHERE service = $1 AND ($2::int IS NULL OR year = $2) ORDER BY provider, id DESC) last
        WHERE amount_eur > 0
        """,
        *(service, year),
    )
    return {row[0]: row[1] for row in found}


async def called_at_close(
    conn: Connection, service: Service, month: SettlementPeriod
) -> list[Line]:
    found = await conn.fetch(
        "SELECT lines FROM guarantee_calls"
        " WHERE service = $1 AND year = $2 AND month = $3 AND NOT revised",
        *(service, month.year, month.month),
    )
    return msgspec.convert([line for row in found for line in row["lines"]], list[Line])


async def calls(conn: Connection) -> dict[str, list[GuaranteeCall]]:
    """By provider, oldest first."""
    found = await conn.fetch(
        f"""
        WITH executions AS MATERIALIZED (
            SELECT m.provider, amount_eur AS eur, recorded_at, period FROM standing_movements m
            JOIN invoices i ON i.id = invoice_id JOIN statements s ON s.id = statement_id)
        SELECT provider, {_CALLED}, since.* FROM guarantee_calls c, LATERAL (
            SELECT coalesce(sum(eur), 0.00) AS executed_eur,
                   coalesce(sum(eur) FILTER (WHERE period = year::text), 0.00) AS recovered_eur
            FROM executions e
            WHERE e.provider = c.provider AND recorded_at >= called_at AND period LIKE
                  CASE service WHEN 'capacity' THEN year || '%' ELSE '%-%' END) since
        ORDER BY id
        """
    )
    by_provider = defaultdict(list)
    for row in found:
        by_provider[row["provider"]].append(msgspec.convert(dict(row), GuaranteeCall))
    return by_provider


async def calls_with_lines(conn: Connection, provider: str) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT format('%s-%s', year, to_char(month, 'FM00')) AS period, amount_eur, due_on,
                   service, called_at, revised, lines
            FROM guarantee_calls WHERE provider = $1 ORDER BY id
            """,
            provider,
        )
    )


async def cleared_units(conn: Connection, up_to: datetime, registry_revision: int) -> set[str]:
    """None, if the registry has changed since they were found available."""
    found = await conn.fetchval(
        "SELECT units FROM cleared_units WHERE up_to = $1 AND registry_revision = $2",
        *(up_to, registry_revision),
    )
    return set(found or ())


async def put_cleared_units(
    conn: Connection, up_to: datetime, registry_revision: int, units: Sequence[str]
) -> None:
    await conn.execute(
        "INSERT INTO cleared_units VALUES ($1, $2, $3)"
        " ON CONFLICT (up_to) DO UPDATE SET registry_revision = $2, units = $3",
        *(up_to, registry_revision, units),
    )


async def groups(conn: Connection) -> dict[str, str | None]:
    """Every provider in order of code, with its business group."""
    found = await conn.fetch(
        "SELECT code, name FROM providers LEFT JOIN business_groups ON provider = code ORDER BY 1"
    )
    return {row["code"]: row["name"] for row in found}


async def put_group(conn: Connection, provider: str, name: str | None) -> None:
    await conn.execute("DELETE FROM business_groups WHERE provider = $1", provider)
    if name:
        await conn.execute("INSERT INTO business_groups VALUES ($1, $2)", provider, name)


async def _movements(conn: Connection, where: str, *values: object) -> list[Movement]:
    found = await conn.fetch(
        f"SELECT id, {_MOVED} FROM standing_movements WHERE {where} ORDER BY id", *values
    )
    return msgspec.convert(rows(found), list[Movement])
