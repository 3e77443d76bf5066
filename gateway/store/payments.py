"""What has been paid of each invoice, by a transfer or out of a guarantee."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from gateway.rules.payment_guarantees import PaymentStatus
from gateway.store.database import Connection, Page, Row, rows

_INVOICES = """(
    SELECT i.id, number, i.provider, period, total_eur, payment_on, published_at AS issued_at,
           paid_on, p.reference, p.recorded_by, coalesce(executed, 0.00) AS executed_eur,
           abs(total_eur) - coalesce(executed, 0) - coalesce(p.amount_eur, 0) AS outstanding_eur
    FROM invoices i JOIN statements s ON s.id = statement_id
    LEFT JOIN invoice_payments p ON p.invoice_id = i.id
    LEFT JOIN (SELECT invoice_id, sum(amount_eur) AS executed FROM guarantee_movements
               WHERE invoice_id IS NOT NULL GROUP BY invoice_id) e ON e.invoice_id = i.id
) invoice"""


@dataclass(frozen=True, slots=True)
class PaymentFilter:
    provider: str | None = None
    period: str | None = None
    status: PaymentStatus | None = None
    number: str | None = None


@dataclass(frozen=True, slots=True)
class Debt:
    """What a provider has yet to pay of an invoice."""

    number: str
    period: str
    payment_on: date
    outstanding_eur: Decimal


async def search(
    conn: Connection, page: Page, where: PaymentFilter, blocked: Sequence[str]
) -> list[Row]:
    """`blocked` are the providers that may not be paid. What they owe is still due."""
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT * FROM {_INVOICES}, LATERAL (SELECT CASE
                WHEN outstanding_eur = 0 THEN 'paid'
                WHEN total_eur > 0 AND provider = ANY($3) THEN 'blocked'
                ELSE 'due' END AS status) state
            WHERE {after} AND ($4::text IS NULL OR provider = $4)
              AND ($5::text IS NULL OR period = $5) AND ($6::text IS NULL OR status = $6)
              AND ($7::text IS NULL OR number = $7)
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, blocked),
            *(where.provider, where.period, where.status, where.number),
        )
    )


async def debts(conn: Connection) -> dict[str, list[Debt]]:
    """By provider, oldest first."""
    found = await conn.fetch(
        f"SELECT provider, number, period, payment_on, outstanding_eur FROM {_INVOICES}"
        " WHERE total_eur < 0 AND outstanding_eur > 0 ORDER BY id"
    )
    by_provider = defaultdict(list)
    for provider, *debt in found:
        by_provider[provider].append(Debt(*debt))
    return by_provider


async def closed_years(conn: Connection) -> list[int]:
    found = await conn.fetch(
        "SELECT period::int FROM statements WHERE stage = 'closed' AND length(period) = 4"
    )
    return [row[0] for row in found]


async def add(
    conn: Connection, invoice: Row, paid_on: date, reference: str | None, now: datetime, by: str
) -> None:
    await conn.execute(
        "INSERT INTO invoice_payments VALUES ($1, $2, $3, $4, $5, $6)",
        *(invoice["id"], invoice["outstanding_eur"], paid_on, reference, now, by),
    )
