"""The ledger of guarantees, what each close requires, and providers' business groups."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from decimal import Decimal

import msgspec

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.database.queries import insert, select
from gateway.settlement.rules.guarantees import Movement, MovementKind
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.payment_guarantees import Requirement
from gateway.settlement.rules.statements import SettlementPeriod

_MOVEMENTS = """(
    SELECT m.*, i.number AS invoice,
           (SELECT id FROM guarantee_movements WHERE reverses = m.id) AS reversed_by
    FROM guarantee_movements m LEFT JOIN invoices i ON i.id = invoice_id) movement"""
_REQUIRED = "year, month, amount_eur, due_on, service, per_year, least_validity"


@dataclass(frozen=True, slots=True)
class MovementFilter:
    provider: str | None = None
    kind: MovementKind | None = None
    prior_id: int | None = None
    id: int | None = None


async def add_movement(conn: Connection, movement: Movement, now: datetime, by: str) -> int:
    columns = {name: value for name, value in asdict(movement).items() if name != "id"}
    added = await insert(conn, "guarantee_movements", **columns, recorded_at=now, recorded_by=by)
    return int(added["id"])


async def search_movements(conn: Connection, page: Page, where: MovementFilter) -> list[Row]:
    conditions = {f"{name} = $": value for name, value in asdict(where).items()}
    return await select(conn, _MOVEMENTS, conditions, page)


async def of_same_guarantee(conn: Connection, movement: Movement) -> list[Movement]:
    """Return the movements in force of the same guarantee or deposit, oldest first."""
    if movement.prior_id:
        return await _movements(conn, "prior_id = $1", movement.prior_id)
    return await _movements(conn, "$1 IN (id, deposit_id)", movement.deposit_id or movement.id)


async def payment_movements(conn: Connection) -> dict[str, list[Movement]]:
    """Return the movements in force of each provider's payment guarantees, oldest first."""
    by_provider = defaultdict(list)
    for movement in await _movements(conn, "prior_id IS NULL"):
        by_provider[movement.provider].append(movement)
    return by_provider


async def of_units_guarantees(conn: Connection, ids: Sequence[int]) -> list[Movement]:
    """Return the movements in force of these guarantees of units, oldest first."""
    return await _movements(conn, "prior_id = ANY($1)", ids)


async def add_requirements(
    conn: Connection,
    requirements: Mapping[str, Requirement],
    at_stake: Mapping[str, Sequence[Line]],
    now: datetime,
    *,
    revised: bool,
) -> None:
    """Store each provider's requirement, with the lines that it covers."""
    await conn.execute(
        f"""
        INSERT INTO guarantee_calls (provider, lines, {_REQUIRED}, called_at, revised)
        SELECT provider, lines, {_REQUIRED}, $2, $3
        FROM jsonb_populate_recordset(NULL::guarantee_calls, $1)
        """,
        [
            asdict(each) | {"provider": provider, "lines": at_stake[provider]}
            for provider, each in sorted(requirements.items())
        ],
        *(now, revised),
    )


async def required_eur(conn: Connection, service: str, year: int | None) -> dict[str, Decimal]:
    """Return by provider a service's last requirement, or its last for that year, unless nil."""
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


async def stake_at_close(conn: Connection, service: str, month: SettlementPeriod) -> list[Line]:
    """Return the lines that a month's close required a service's guarantees to cover."""
    found = await conn.fetch(
        "SELECT service, lines FROM guarantee_calls"
        " WHERE service = $1 AND year = $2 AND month = $3 AND NOT revised",
        *(service, month.year, month.month),
    )
    return [line for row in rows(found) for line in _lines(row)]


async def requirements(conn: Connection) -> dict[str, list[Requirement]]:
    """Return each provider's requirements, oldest first."""
    found = await conn.fetch(
        f"""
        WITH executions AS MATERIALIZED (
            SELECT m.provider, amount_eur AS eur, recorded_at, period FROM standing_movements m
            JOIN invoices i ON i.id = invoice_id JOIN statements s ON s.id = statement_id)
        SELECT provider, {_REQUIRED}, since.* FROM guarantee_calls c, LATERAL (
            SELECT coalesce(sum(eur), 0.00) AS executed_eur,
                   coalesce(sum(eur) FILTER (WHERE period = year::text), 0.00) AS recovered_eur
            FROM executions e
            WHERE e.provider = c.provider AND recorded_at >= called_at AND period LIKE
                  CASE WHEN per_year THEN year || '%' ELSE '%-%' END) since
        ORDER BY id
        """
    )
    by_provider = defaultdict(list)
    for row in found:
        by_provider[row["provider"]].append(msgspec.convert(dict(row), Requirement))
    return by_provider


async def requirements_with_lines(conn: Connection, provider: str) -> list[Row]:
    found = await conn.fetch(
        """
        SELECT format('%s-%s', year, to_char(month, 'FM00')) AS period, amount_eur, due_on,
               service, called_at, revised, lines
        FROM guarantee_calls WHERE provider = $1 ORDER BY id
        """,
        provider,
    )
    return [row | {"lines": _lines(row)} for row in rows(found)]


async def groups(conn: Connection) -> dict[str, str | None]:
    """Return every provider in order of code, with its business group."""
    found = await conn.fetch(
        "SELECT code, name FROM providers LEFT JOIN business_groups ON provider = code ORDER BY 1"
    )
    return {row["code"]: row["name"] for row in found}


async def put_group(conn: Connection, provider: str, name: str | None) -> None:
    await conn.execute("DELETE FROM business_groups WHERE provider = $1", provider)
    if name:
        await conn.execute("INSERT INTO business_groups VALUES ($1, $2)", provider, name)


async def _movements(conn: Connection, where: str, *ids: object) -> list[Movement]:
    found = await conn.fetch(f"SELECT * FROM standing_movements WHERE {where} ORDER BY id", *ids)
    return msgspec.convert(rows(found), list[Movement])


def _lines(requirement: Row) -> list[Line]:
    """Read a requirement's lines. Those of release 0.1.0 do not repeat its service."""
    stated = [{"service": requirement["service"]} | line for line in requirement["lines"]]
    return msgspec.convert(stated, list[Line])
