"""The columns of statements and invoices as spreadsheets."""

import json
from dataclasses import asdict, replace

from adapters.files.export import Column, Kind, Sheet
from gateway.api.schemas.exports import Layout
from gateway.store.database import Row

_NUMBERS = (
    *("firm_kw", "price_eur_per_mw_year", "hours_held", "hours_in_month"),
    *("twelfths", "factor", "available_kw", "share_of_year"),
)
_AMOUNTS = ("due_eur", "billed_eur")


def _line(line: Row) -> Row:
    """Each name in a formula has a column, so that a spreadsheet can check the amount."""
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
_INVOICE_LINES = Layout("Lines", [Column("number"), Column("period"), *_LINE], _line)

INVOICES = Layout(
    "Invoices",
    [
        *map(Column, ("number", "kind", "period")),
        Column("version", Kind.NUMBER),
        *map(Column, ("stage", "provider", "name", "tax_id", "address")),
        Column("total_eur", Kind.MONEY),
        Column("issued_at", Kind.TIME),
        Column("payment_on", Kind.DATE),
    ],
)


def statement_sheets(statement: Row) -> list[Sheet]:
    """What is not billed has sheets of its own, so that the first adds up to the total."""

    def lines(section: str) -> Sheet:
        layout = replace(_LINES, title=section.title())
        return layout.sheet_of(statement | asdict(line) for line in statement[section])

    totals = _PROVIDERS.sheet_of(statement | total for total in statement["providers"])
    return [lines("lines"), totals, lines("accrued"), lines("exposure")]


def invoice_sheets(invoice: Row) -> list[Sheet]:
    lines = _INVOICE_LINES.sheet_of(invoice | asdict(line) for line in invoice["lines"])
    return [lines, INVOICES.sheet_of([invoice])]
