"""Invoices, which never change, and the last number of each series."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

import msgspec

from gateway.core.database.connections import Connection, Page, Row
from gateway.core.database.queries import select
from gateway.core.tax_details import TaxDetails
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind
from gateway.settlement.rules.invoices import Invoice, InvoiceKind, NewInvoice, Original
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store.statements import Statement

_WRITTEN = """number, year, statement_id, payment_on, provider, name, tax_id, address, kind,
    corrects, total_eur, vat_percent, vat_eur, operator_name, operator_tax_id, operator_address"""
_KIND = "coalesce(i.kind, CASE WHEN i.total_eur < 0 THEN 'invoice' ELSE 'self_billing' END)"
_INVOICES = f"""(
    SELECT i.*, {_KIND} AS kind_shown, period, version, stage, published_at AS issued_at,
           total_eur + vat_eur AS total_with_vat_eur,
           (SELECT published_at FROM invoices o JOIN statements ON statements.id = statement_id
            WHERE o.number = i.corrects) AS corrects_issued_at
    FROM invoices i JOIN statements s ON s.id = statement_id) invoice"""


@dataclass(frozen=True, slots=True)
class InvoiceFilter:
    provider: str | None = None
    period: SettlementPeriod | None = None
    number: str | None = None


async def add(
    conn: Connection,
    statement: Statement,
    year: int,
    operator: TaxDetails,
    by_number: Mapping[str, NewInvoice],
) -> None:
    shared = {f"operator_{name}": value for name, value in asdict(operator).items()}
    shared |= {"statement_id": statement.id, "payment_on": statement.deadlines.payment_on}
    await conn.execute(
        f"INSERT INTO invoices ({_WRITTEN})"
        f" SELECT {_WRITTEN} FROM jsonb_populate_recordset(NULL::invoices, $1)",
        [
            shared
            | asdict(each)
            | asdict(each.details)
            | {"number": number, "year": year, "vat_eur": each.vat_eur}
            for number, each in by_number.items()
        ],
    )


async def search(conn: Connection, page: Page, where: InvoiceFilter) -> list[Invoice]:
    conditions = {"provider = $": where.provider, "number = $": where.number}
    period = where.period and str(where.period)
    found = await select(conn, _INVOICES, conditions | {"period = $": period}, page)
    return list(map(_invoice, found))


async def originals(conn: Connection, period: SettlementPeriod) -> dict[str, Original]:
    """Return each provider's first invoice of a period."""
    found = await conn.fetch(
        f"""
        SELECT DISTINCT ON (provider) provider, number, {_KIND}, vat_percent
        FROM invoices i JOIN statements s ON s.id = statement_id
        WHERE period = $1 ORDER BY provider, i.id
        """,
        str(period),
    )
    return {row[0]: Original(row[1], InvoiceKind(row[2]), row[3]) for row in found}


async def tax_details(
    conn: Connection, providers: Sequence[str], at: datetime
) -> dict[str, TaxDetails]:
    """Return each provider's tax details, as they last stood by an instant."""
    found = await versions.nearest(conn, Kind.PROVIDER, providers, at)
    return {p["code"]: TaxDetails(p["name"], p["tax_id"], p["address"]) for p in found}


async def last_serials(conn: Connection, *, stated: bool = True) -> dict[str, int]:
    """Return each series' last serial. `stated` ones were issued, but lost in a restore."""
    found = await conn.fetch(
        """
        SELECT series, max(serial) FROM (
            SELECT series, serial FROM invoices UNION ALL
            (SELECT DISTINCT ON (series) series, serial FROM stated_invoice_numbers WHERE $1
             ORDER BY series, id DESC)) issued
        GROUP BY series ORDER BY series
        """,
        stated,
    )
    return {row[0]: row[1] for row in found}


async def state_serials(conn: Connection, serials: Mapping[str, int]) -> None:
    await conn.executemany(
        "INSERT INTO stated_invoice_numbers (series, serial) VALUES ($1, $2)", list(serials.items())
    )
    await conn.execute("UPDATE restores SET invoice_numbers_stated = true")


async def unknown_since(conn: Connection) -> datetime | None:
    """Return when the restored backup was made, until someone states the numbers issued since."""
    made_at: datetime | None = await conn.fetchval(
        "SELECT min(backup_made_at) FROM restores WHERE NOT invoice_numbers_stated"
    )
    return made_at


def _invoice(row: Row) -> Invoice:
    row["kind"] = InvoiceKind(row["kind_shown"])
    row["legal_wording"] = row["kind"].legal_wording(row["corrects"])
    row["operation_on"] = SettlementPeriod.parse(row["period"]).last_day
    return msgspec.convert(row, Invoice)
