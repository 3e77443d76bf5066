"""A table of hourly prices, in euros a MWh. One is taken whole or not at all."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby

from adapters.files import omie
from adapters.files.whole_hours import HourlyFile, require_whole_hours
from adapters.tables.day_rows import DayRows, series_of
from adapters.tables.findings import CellError, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.series import Series, find_table
from adapters.tables.spans import Span, period_of
from adapters.tables.times.stamps import HOUR, QUARTER
from adapters.tables.units import UNITS
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.interruptibility.settlement.rules.prices import MOST_EUR_PER_MWH

_PLAIN_NAME = "eur_per_mwh"
_REFUSED = Message("files.prices_refused")
_CENTS = re.compile(r"(?<![a-z])(c ?€|c ?eur|(cts?|cents?|c[eé]ntimos?)(?![a-z]))", re.IGNORECASE)

_Priced = tuple[Span, int, Decimal]  # with its line


def read_prices(
    data: bytes, options: ReadOptions, *, day_ahead: bool = True
) -> HourlyFile[tuple[Period, Decimal]]:
    """Read `start,end,eur_per_mwh` rows, another table of times and prices, or OMIE's file."""
    text = omie.from_marginal(data)
    found = find_table(text, _PLAIN_NAME, options)
    table = omie.from_report(found)
    if not day_ahead and (text, table) != (data, found):
        raise refusal("wrong_kind.day_ahead")
    series = series_of(table, options, _PLAIN_NAME)
    if (is_cents := _CENTS.search(series.value_heading)) or series.unit is not UNITS["mwh"]:
        said = Message("files.cents") if is_cents else series.unit.name
        raise refusal(
            "unknown_measure_unit.of_prices", header=quote(series.value_heading), said=said
        )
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
