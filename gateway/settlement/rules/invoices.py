"""An invoice's kind, series, number, VAT and wording. RD 1619/2012, articles 5, 6 and 15."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

from gateway.core.errors import InvalidError
from gateway.core.tax_details import TaxDetails, valid_tax_id
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.money import ZERO_EUR, to_cents
from gateway.settlement.rules.statements import Stage

_NUMBER = re.compile(r"(RLV(?:-R|-[AR]-([0-9A-Z]{9}))?-20[0-9]{2})-([0-9]{6,9})")


class InvoiceKind(StrEnum):
    SELF_BILLING = "self_billing"  # the provider's invoice, which the operator issues for it
    INVOICE = "invoice"  # the operator's own, to the provider

    def as_booked(self, amount_eur: Decimal) -> Decimal:
        """Return a statement's amount, negative when the provider pays, with the seller's sign."""
        return amount_eur if self is InvoiceKind.SELF_BILLING else ZERO_EUR - amount_eur

    def legal_wording(self, corrects: str | None) -> list[str]:
        """Return what articles 6.1.l and 15 have an invoice say, in Spanish in every language."""
        wording = ["Facturación por el destinatario"] if self is InvoiceKind.SELF_BILLING else []
        if corrects:
            wording.append(f"Factura rectificativa por diferencias de la factura {corrects}")
        return wording


@dataclass(frozen=True, slots=True)
class Original:
    """The first invoice of a period to a provider, which its resettlements correct."""

    number: str
    kind: InvoiceKind
    vat_percent: Decimal | None  # release 0.1.0 stated none


@dataclass(frozen=True, slots=True)
class NewInvoice:
    provider: str
    details: TaxDetails
    kind: InvoiceKind
    corrects: str | None
    total_eur: Decimal
    vat_percent: Decimal

    @property
    def vat_eur(self) -> Decimal:
        return to_cents(Fraction(self.total_eur) * Fraction(self.vat_percent) / 100)

    def series(self, year: int) -> str:
        """Name its series. Corrections have their own (6.1.a), as has each one's self-billing."""
        if self.kind is InvoiceKind.SELF_BILLING:
            return f"RLV-{'R' if self.corrects else 'A'}-{self.details.tax_id}-{year}"
        return f"RLV-R-{year}" if self.corrects else f"RLV-{year}"


@dataclass(frozen=True, slots=True)
class Invoice:
    """An issued invoice. Those of release 0.1.0 have no operator and no VAT."""

    id: int
    number: str
    series: str
    kind: InvoiceKind
    corrects: str | None
    corrects_issued_at: datetime | None
    legal_wording: list[str]
    statement_id: int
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
    total_eur: Decimal
    vat_percent: Decimal | None
    vat_eur: Decimal | None
    total_with_vat_eur: Decimal | None
    issued_at: datetime
    operation_on: date
    payment_on: date
    lines: Sequence[Line] = ()  # left out of a list of invoices


@dataclass(frozen=True, slots=True)
class InvoiceSeries:
    last_numbers: list[str]
    unknown_since: datetime | None  # when the restored backup was made


def draw_up(
    provider: str,
    details: TaxDetails,
    total_eur: Decimal,
    original: Original | None,
    vat_percent: Decimal,
) -> NewInvoice:
    """Draw up an invoice. A correction keeps its original's kind and rate, whatever its sign."""
    details = replace(details, tax_id=valid_tax_id(details.tax_id or ""))
    if original is None:
        kind = InvoiceKind.INVOICE if total_eur < 0 else InvoiceKind.SELF_BILLING
        return NewInvoice(provider, details, kind, None, total_eur, vat_percent)
    rate = vat_percent if original.vat_percent is None else original.vat_percent
    return NewInvoice(provider, details, original.kind, original.number, total_eur, rate)


def numbered(
    invoices: Iterable[NewInvoice], year: int, last_serials: Mapping[str, int]
) -> dict[str, NewInvoice]:
    """Give each invoice the next number of its series."""
    serials, by_number = Counter(last_serials), {}
    for invoice in invoices:
        serials[series := invoice.series(year)] += 1
        by_number[number(series, serials[series])] = invoice
    return by_number


def number(series: str, serial: int) -> str:
    return f"{series}-{serial:06}"


def last_serials(numbers: Iterable[str]) -> dict[str, int]:
    """Return the highest serial that these numbers have in each series."""
    highest: dict[str, int] = {}
    for text in numbers:
        if not (match := _NUMBER.fullmatch(text.upper())):
            raise InvalidError("invalid_invoice_number.form", text=text)
        name, tax_id, serial = match.groups()
        try:
            if tax_id:
                valid_tax_id(tax_id)
        except ValueError as error:
            (why,) = error.args
            raise InvalidError("invalid_invoice_number.tax_id", text=text, error=why) from None
        highest[name] = max(int(serial), highest.get(name, 0))
    return highest
