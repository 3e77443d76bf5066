"""OMIE's daily files of day-ahead prices, turned into tables of Spain's prices alone.

Each row keeps its line, so that a fault is reported where the user will find it.
"""

import re
from dataclasses import replace

from adapters.tables import headers
from adapters.tables.findings import refusal
from adapters.tables.table import Table, trim
from adapters.tables.times import stamps
from adapters.text import decode

_MARGINAL_TITLE = re.compile(r"\W*MARGINALPDBC;*", re.IGNORECASE)
# Year, month, day, period, Portugal's price and Spain's.
_MARGINAL_ROW = re.compile(r"(?<=[\r\n])(\d{4});(\d\d?);(\d\d?);(\d+);[^;\r\n]*;")
_HEAD_BYTES = 1024
_SPAIN = headers.vocabulary("espanol espana spanish spain")


def from_marginal(data: bytes) -> bytes:
    """Give a `marginalpdbc` file a header and dates. Any other file is given back as it is."""
    if not (title := _MARGINAL_TITLE.match(decode(data[:_HEAD_BYTES]))):
        return data
    rows = _MARGINAL_ROW.sub(r"\1-\2-\3;\4;", decode(data)[title.end() :])
    return f"date;period;eur_per_mwh{rows}".encode()


def from_report(table: Table) -> Table:
    """Return the daily report as a table with one row for its day. Any other is given back."""
    titles = table.titles()
    if not any(title.startswith("OMIE") for title in titles):
        return table
    days = [title for title in titles if stamps.split(title) == (title, "")]
    rows = [
        (line, cells)
        for line, cells in table.rows()
        if headers.has(cells[0], headers.PRICE) and headers.has(cells[0], _SPAIN)
    ]
    if len(days) != 1 or len(rows) != 1:
        raise refusal("unreadable_file.omie_report")
    line, (caption, *prices) = rows[0]
    text = "\n" * (line - 1) + "\t".join([days[0], *map(trim, prices)])
    header = [trim(caption), *table.header[1:]]
    return replace(table, data=text.encode(), encoding="utf-8", separator="\t", header=header)
