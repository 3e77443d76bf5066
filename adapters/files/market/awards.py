"""The file of awards that `relevo market auction` writes and the gateway loads."""

from typing import Any

from adapters.tables.findings import Findings
from adapters.tables.options import ReadOptions
from adapters.tables.records import Form, Records, name

_NAMES = ("auction", "bid", "unit", "provider", "participant")
TEXTS = (*_NAMES, "kind", "start", "end", "auction_kind")
NUMBERS = ("firm_kw", "price_eur_per_mw_year")

_FORM = Form(
    "auction,bid,unit,start,end,firm_kw,price_eur_per_mw_year",
    ("auction", "bid", "unit", "start", "end", *NUMBERS),
    dict.fromkeys(TEXTS, ""),
    dict.fromkeys(NUMBERS, ""),
)


def read_awards(
    data: bytes, options: ReadOptions
) -> tuple[list[tuple[int, dict[str, Any]]], Findings]:
    """Return each row's line and fields, without the blank ones. Only their form is checked."""
    records = Records(data, _FORM, options)
    columns: dict[str, list[Any]] = {each: records.optional(each, name) for each in TEXTS}
    columns |= {each: records.required(each, records.number()) for each in NUMBERS}
    records.refuse_bad_rows()
    return [
        (line, {each: values[at] for each, values in columns.items() if values[at] is not None})
        for at, line in enumerate(records.lines)
    ], records.findings
