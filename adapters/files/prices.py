"""A table of hourly prices, in euros a MWh. One is taken whole or not at all."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby

from adapters.files import omie
from adapters.files.whole_hours import require_whole_hours
from adapters.tables.day_rows import DayRows, series_of
from adapters.tables.findings import How, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.series import Series, find_table
from adapters.tables.spans import Span, period_of
from adapters.tables.units import UNITS
from gateway.core.periods import Period
from gateway.interruptibility.settlement.rules.prices import MOST_EUR_PER_MWH

_PLAIN_NAME = "eur_per_mwh"
_REFUSED = "The prices are refused whole."
_CENTS = re.compile(r"(?<![a-z])(c ?€|c ?eur|(cts?|cents?|c[eé]ntimos?)(?![a-z]))", re.IGNORECASE)

_Priced = tuple[Span, int, Decimal]  # with its line


@dataclass(frozen=True, slots=True)
class PricesFile:
    periods: list[tuple[Period, Decimal]]  # by time
    warnings: list[str]
    how: How


def read_prices(data: bytes, options: ReadOptions, *, day_ahead: bool = True) -> PricesFile:
    """Read `start,end,eur_per_mwh` rows, another table of times and prices, or OMIE's file."""
    text = omie.from_marginal(data)
    found = find_table(text, _PLAIN_NAME, options)
    table = omie.from_report(found)
    if not day_ahead and (text, table) != (data, found):
        raise refusal("wrong_kind", "OMIE's file holds day-ahead prices. Load it as those.")
    series = series_of(table, options, _PLAIN_NAME)
    if (is_cents := _CENTS.search(series.value_heading)) or series.unit is not UNITS["mwh"]:
        said = "cents" if is_cents else series.unit.name
        raise refusal(
            "unknown_measure_unit",
            f"The header {quote(series.value_heading)} says {said}. Give euros a MWh.",
        )
    entries = sorted(entry for _, found in series.curves() for entry in found)
    rows = []
    for span, line, value, _ in entries:
        try:
            rows.append((span, line, _price(series, value)))
        except ValueError as error:
            series.findings.set_aside(line, str(error), series.value_name)
    hours = list(_by_hour(rows))
    if len(hours) < len(rows):
        series.findings.warn("Where an hour has four prices, it takes their mean.")
    require_whole_hours(series.findings, [(span, line) for span, line, _ in hours], _REFUSED)
    periods = [(period_of(span), price) for span, _, price in hours]
    return PricesFile(periods, series.findings.warnings, series.findings.how)


def _by_hour(rows: list[_Priced]) -> Iterator[_Priced]:
    """The day-ahead market prices quarter-hours, and the annex pays by the hour."""
    for hour, group in groupby(rows, key=lambda row: row[0][0] // 3600 * 3600):
        own = list(group)
        if [span for span, _, _ in own] == [
            (hour + n, hour + n + 900) for n in range(0, 3600, 900)
        ]:
            yield (hour, hour + 3600), own[0][1], sum(price for _, _, price in own) / Decimal(4)
        else:
            yield from own


def _price(series: Series | DayRows, text: str) -> Decimal:
    if not text:
        raise ValueError("The price is blank. Give it, or leave the row out.")
    price = series.number(text)
    if abs(price) > MOST_EUR_PER_MWH:
        raise ValueError(f"{quote(text)} is beyond {MOST_EUR_PER_MWH:,} euros a MWh.")
    return price
