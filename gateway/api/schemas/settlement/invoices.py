"""Invoices and their series."""

from datetime import date, datetime
from decimal import Decimal

from pydantic import Field

from gateway.api.schemas.fields import In, Line, Out, Text
from gateway.api.schemas.settlement.statements import LineOut
from gateway.settlement.rules.invoices import InvoiceKind
from gateway.settlement.rules.statements import Stage


class InvoiceOut(Out):
    """Amounts are negative when the provider pays. Release 0.1.0's have no operator and no VAT."""

    id: int
    number: str
    series: str
    kind: InvoiceKind
    corrects: str | None = Field(description="The number of the invoice that this one corrects.")
    legal_wording: list[str] = Field(description="What RD 1619/2012 has it say, in Spanish.")
    period: str
    version: int
    stage: Stage
    provider: str
    name: str
    tax_id: str | None
    address: str | None
    operator_name: str | None
    operator_tax_id: str | None
    operator_address: str | None
    total_eur: Decimal = Field(description="The taxable base, which is the sum of the lines.")
    vat_percent: Decimal | None
    vat_eur: Decimal | None
    total_with_vat_eur: Decimal | None
    issued_at: datetime
    operation_on: date = Field(description="The last day of its period.")
    payment_on: date


class InvoiceWithLines(InvoiceOut):
    lines: list[LineOut]


class InvoiceSeriesIn(In):
    last_numbers: list[Line] = Field(
        max_length=100_000, description="Empty if none was issued after the backup was made."
    )
    reason: Text


class InvoiceSeriesOut(Out):
    last_numbers: list[str] = Field(description="One for each series.")
    unknown_since: datetime | None = Field(
        description="When the restored backup was made. Nothing is invoiced until this is null."
    )
