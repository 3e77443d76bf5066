"""The columns of statements and invoices as spreadsheets."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace

from adapters.tables.export import Column, Kind, Sheet
from gateway.api.schemas.exports import Layout
from gateway.core.database.connections import Row
from gateway.service_names import Service
from gateway.settlement.rules.invoices import Invoice, InvoiceKind
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.views import StatementView

_NUMBERS = (
    *("firm_kw", "price_eur_per_mw_year", "hours_held", "hours_in_month"),
    *("twelfths", "factor", "available_kw", "share_of_year"),
)
_AMOUNTS = ("due_eur", "billed_eur")


def _line(line: Row) -> Row:
    """Give each name in a formula a column, so that a spreadsheet can check the amount."""
    inputs = line["inputs"]
    return (
        line
        | {name: inputs.get(name) for name in (*_NUMBERS, *_AMOUNTS)}
        | {"orders": [str(order_id) for order_id in line["orders"]]}
        | {"inputs": json.dumps(inputs, ensure_ascii=False)}
    )


_VERSION = [Column("period"), Column("version", Kind.NUMBER), Column("status")]
_LINE = [
    *map(Column, ("provider", "unit", "concept")),
    Column("amount_eur", Kind.MONEY),
    Column("formula"),
    *(Column(name, Kind.NUMBER) for name in _NUMBERS),
    *(Column(name, Kind.MONEY) for name in _AMOUNTS),
    *map(Column, ("orders", "inputs")),
]
_LINES = Layout("Lines", [*_VERSION, *_LINE], _line)
_PROVIDERS = Layout("Providers", [*_VERSION, Column("provider"), Column("total_eur", Kind.MONEY)])

_PARTY = ("name", "tax_id", "address")
_BOOKED = {  # with the seller's sign, as it is printed
    "booked_base_eur": "total_eur",
    "booked_vat_eur": "vat_eur",
    "booked_total_eur": "total_with_vat_eur",
}
_SERVICES = {
    Service.CAPACITY: "Servicio de capacidad",
    Service.INTERRUPTIBILITY: "Servicio de interrumpibilidad",
}


def _invoice(invoice: Row) -> Row:
    """Name the seller and the buyer, as an accounting package wants them."""
    kind = invoice["kind"]
    provider, operator = (
        ("seller", "buyer") if kind is InvoiceKind.SELF_BILLING else ("buyer", "seller")
    )
    return (
        invoice
        | {f"{provider}_{name}": invoice[name] for name in _PARTY}
        | {f"{operator}_{name}": invoice[f"operator_{name}"] for name in _PARTY}
        | {name: invoice[own] and kind.as_booked(invoice[own]) for name, own in _BOOKED.items()}
        | {"legal_wording": ". ".join(invoice["legal_wording"]), "currency": "EUR"}
    )


def _invoice_line(line: Row) -> Row:
    service = _SERVICES[line["service"]]
    return _line(_invoice(line)) | {
        "description": f"{service}, {line['period']}, unidad {line['unit']}: {line['concept']}",
        "booked_amount_eur": line["kind"].as_booked(line["amount_eur"]),
    }


INVOICES = Layout(
    "Invoices",
    [
        *map(Column, ("number", "kind", "period")),
        Column("version", Kind.NUMBER),
        *map(Column, ("stage", "provider", *_PARTY)),
        Column("total_eur", Kind.MONEY),
        Column("issued_at", Kind.TIME),
        *(Column(name, Kind.DATE) for name in ("payment_on", "operation_on")),
        *map(Column, ("series", "corrects", "legal_wording", "currency")),
        Column("vat_percent", Kind.NUMBER),
        *(Column(name, Kind.MONEY) for name in ("vat_eur", "total_with_vat_eur", *_BOOKED)),
        *(Column(f"{side}_{name}") for side in ("seller", "buyer") for name in _PARTY),
    ],
    lambda invoice: _invoice(asdict(invoice)),
)
_OWN = [Column("number"), Column("period"), *_LINE]
_INVOICE_LINES = Layout(
    "Lines",
    [
        *_OWN,
        Column("description"),
        Column("booked_amount_eur", Kind.MONEY),
        *(column for column in INVOICES.columns if column not in _OWN),
    ],
    _invoice_line,
)


def statement_sheets(statement: StatementView) -> list[Sheet]:
    """Lay out a statement. What is not billed is apart, so the first sheet adds up to its total."""
    version = {"period": statement.period, "version": statement.version, "status": statement.status}

    def lines(title: str, section: Sequence[Line]) -> Sheet:
        return replace(_LINES, title=title).sheet_of(version | asdict(line) for line in section)

    return [
        lines("Lines", statement.lines),
        _PROVIDERS.sheet_of(version | asdict(total) for total in statement.providers),
        lines("Accrued", statement.accrued),
        lines("Exposure", statement.exposure),
    ]


def invoice_sheets(invoice: Invoice) -> list[Sheet]:
    whole = asdict(invoice)
    lines = _INVOICE_LINES.sheet_of(whole | line for line in whole["lines"])
    return [lines, INVOICES.sheet_of([invoice])]
