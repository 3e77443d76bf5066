"""A table of hourly prices, in euros a MWh. One is taken whole or not at all.

OMIE's daily files are first turned into tables of Spain's prices alone. Each row keeps its line,
so that a fault is reported where the user will find it.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import groupby

from adapters.tables import headers
from adapters.tables.day_rows import DayRows, series_of
from adapters.tables.findings import CellError, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.series import HourlyFile, Series, find_table, require_whole_hours
from adapters.tables.spans import Span, period_of
from adapters.tables.table import Table, trim
from adapters.tables.times import stamps
from adapters.tables.times.stamps import HOUR, QUARTER
from adapters.tables.units import UNITS
from adapters.text import decode
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.interruptibility.settlement.rules.prices import MOST_EUR_PER_MWH

_PLAIN_NAME = "eur_per_mwh"
_REFUSED = Message("files.prices_refused")
_CENTS = re.compile(r"(?<![a-z])(c ?€|c ?eur|(cts?|cents?|c[eé]ntimos?)(?![a-z]))", re.IGNORECASE)

_Priced = tuple[Span, int, Decimal]  # with its line


_MARGINAL_TITLE = re.compile(r"\W*MARGINALPDBC;*", re.IGNORECASE)
# Year, month, day, period, Portugal's price and Spain's.
_MARGINAL_ROW = re.compile(r"(?<=[\r\n])(\d{4});(\d\d?);(\d\d?);(\d+);[^;\r\n]*;")
_SPAIN = headers.vocabulary("espanol espana spanish spain")


def read_prices(
    data: bytes, options: ReadOptions, *, day_ahead: bool = True
) -> HourlyFile[tuple[Period, Decimal]]:
    """Read `start,end,eur_per_mwh` rows, another table of times and prices, or OMIE's file."""
    text = _from_marginal(data)
    found = find_table(text, _PLAIN_NAME, options)
    table = _from_report(found)
    if not day_ahead and (text, table) != (data, found):
        raise refusal("wrong_kind.day_ahead")
    series = series_of(table, options, _PLAIN_NAME)
    if (is_cents := _CENTS.search(series.value_heading)) or series.unit is not UNITS["mwh"]:
        said = Message("files.cents") if is_cents else series.unit.name
        raise refusal("unknown_measure_unit.price", header=quote(series.value_heading), said=said)
    entries = sorted(entry for _, found in series.curves() for entry in found)
    rows = []
    for span, line, value, _ in entries:
        try:
            rows.append((span, line, _price(series, value)))
        except CellError as error:
            series.findings.set_aside(line, error.message, series.value_name)
    hours = list(_by_hour(rows))
    if len(hours) < len(rows):
        series.findings.warn("files.prices_averaged")
    require_whole_hours(series.findings, [(span, line) for span, line, _ in hours], _REFUSED)
    periods = [(period_of(span), price) for span, _, price in hours]
    return HourlyFile(periods, series.findings.warnings, series.findings.how)


def _by_hour(rows: list[_Priced]) -> Iterator[_Priced]:
    """Average each hour's four prices: the market prices quarters, and the annex pays hours."""
    for hour, group in groupby(rows, key=lambda row: row[0][0] // HOUR * HOUR):
        own = list(group)
        quarters = [(at, at + QUARTER) for at in range(hour, hour + HOUR, QUARTER)]
        if [span for span, _, _ in own] == quarters:
            yield (hour, hour + HOUR), own[0][1], sum(price for _, _, price in own) / Decimal(4)
        else:
            yield from own


def _price(series: Series | DayRows, text: str) -> Decimal:
    if not text:
        raise CellError("files.price_blank")
    price = series.number(text)
    if abs(price) > MOST_EUR_PER_MWH:
        raise CellError("files.price_too_large", text=quote(text), most=MOST_EUR_PER_MWH)
    return price


def _from_marginal(data: bytes) -> bytes:
    """Give OMIE's `marginalpdbc` file a header and dates. Any other is given back as it is."""
    text = decode(data)
    if not (title := _MARGINAL_TITLE.match(text)):
        return data
    rows = _MARGINAL_ROW.sub(r"\1-\2-\3;\4;", text[title.end() :])
    return f"date;period;eur_per_mwh{rows}".encode()


def _from_report(table: Table) -> Table:
    """Return OMIE's daily report as a table with one row for its day. Any other is given back."""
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
