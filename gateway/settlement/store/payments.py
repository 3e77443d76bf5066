"""What has been paid of each invoice, by a transfer or out of a guarantee."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.settlement.rules.payment_guarantees import Balance, PaymentStatus, Position

_INVOICES = """(
    SELECT i.id, number, i.provider, period, total_eur, total_eur + vat_eur AS total_with_vat_eur,
           payment_on, published_at AS issued_at, paid_on, p.reference, p.recorded_by,
           p.amount_eur AS last_paid_eur, coalesce(executed, 0.00) AS executed_eur,
           abs(total_eur) - coalesce(executed, 0) - coalesce(paid, 0) AS unpaid_eur
    FROM invoices i JOIN statements s ON s.id = statement_id
    LEFT JOIN (SELECT DISTINCT ON (invoice_id) *,
                      sum(amount_eur) OVER (PARTITION BY invoice_id) AS paid
               FROM standing_payments ORDER BY invoice_id, id DESC) p ON p.invoice_id = i.id
    LEFT JOIN (SELECT invoice_id, sum(amount_eur) AS executed FROM standing_movements
               WHERE invoice_id IS NOT NULL GROUP BY invoice_id) e ON e.invoice_id = i.id
) invoice"""


@dataclass(frozen=True, slots=True)
class PaymentFilter:
    provider: str | None = None
    period: str | None = None
    status: PaymentStatus | None = None
    number: str | None = None


async def search(
    conn: Connection,
    page: Page,
    where: PaymentFilter,
    outstanding: Sequence[Balance],
    blocked: Sequence[str],
) -> list[Row]:
    """Return invoices with their payments. The `blocked` providers may not be paid, but may pay."""
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT *, unpaid_eur - outstanding_eur AS set_off_eur FROM {_INVOICES}
            LEFT JOIN unnest($8::text[], $9::numeric[]) AS net (number, left_eur) USING (number),
            LATERAL (SELECT coalesce(left_eur, 0.00) AS outstanding_eur, CASE
                WHEN left_eur IS NULL THEN 'paid'
                WHEN total_eur > 0 AND provider = ANY($3) THEN 'blocked'
                ELSE 'due' END AS status) state
            WHERE {after} AND ($4::text IS NULL OR provider = $4)
              AND ($5::text IS NULL OR period = $5) AND ($6::text IS NULL OR status = $6)
              AND ($7::text IS NULL OR number = $7)
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, blocked),
            *(where.provider, where.period, where.status, where.number),
            *([b.number for b in outstanding], [b.outstanding_eur for b in outstanding]),
        )
    )


async def positions(conn: Connection) -> dict[str, Position]:
    """Return each provider's position, which is empty if it has nothing unpaid."""
    found = await conn.fetch(
        "SELECT provider, number, period, payment_on, sign(total_eur) * unpaid_eur"
        f" FROM {_INVOICES} WHERE unpaid_eur > 0 ORDER BY id"
    )
    unpaid = defaultdict(list)
    for provider, *balance in found:
        unpaid[provider].append(Balance(*balance))
    return defaultdict(Position, {code: Position(each) for code, each in unpaid.items()})


async def add(
    conn: Connection,
    invoice_id: int,
    amount_eur: Decimal,
    paid_on: date,
    reference: str | None,
    now: datetime,
    by: str,
) -> None:
    await conn.execute(
        "INSERT INTO invoice_payments VALUES ($1, $2, $3, $4, $5, $6)",
        *(invoice_id, amount_eur, paid_on, reference, now, by),
    )


async def reverse_last(conn: Connection, invoice_id: int, now: datetime, by: str) -> Decimal | None:
    """Reverse an invoice's last payment, and return its amount, or None if it has none."""
    amount_eur: Decimal | None = await conn.fetchval(
        """
        INSERT INTO invoice_payments
            (invoice_id, amount_eur, paid_on, reference, recorded_at, recorded_by, reverses)
        SELECT invoice_id, amount_eur, paid_on, reference, $2, $3, id FROM standing_payments
        WHERE invoice_id = $1 ORDER BY id DESC LIMIT 1 RETURNING amount_eur
        """,
        *(invoice_id, now, by),
    )
    return amount_eur
