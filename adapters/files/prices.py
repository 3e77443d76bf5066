"""A table of hourly prices, in euros a MWh. One is taken whole or not at all."""

import re
from dataclasses import dataclass
from decimal import Decimal

from adapters.files.findings import How, quote, refusal
from adapters.files.hours import require_whole_hours
from adapters.files.options import ReadOptions
from adapters.files.series import Series
from adapters.files.spans import period_of
from adapters.files.units import UNITS
from gateway.rules.interruptibility.prices import MOST_EUR_PER_MWH
from gateway.rules.periods import Period

_REFUSED = "The prices are refused whole."
_CENTS = re.compile(r"(?<![a-z])(c ?€|c ?eur|(cts?|cents?|c[eé]ntimos?)(?![a-z]))", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class PricesFile:
    periods: list[tuple[Period, Decimal]]  # by time
    warnings: list[str]
    how: How


def read_prices(data: bytes, options: ReadOptions) -> PricesFile:
    """Read `start,end,eur_per_mwh` rows, or another table of times and prices."""
    series = Series(data, options, "eur_per_mwh")
    if (is_cents := _CENTS.search(series.value_heading)) or series.unit is not UNITS["mwh"]:
        said = "cents" if is_cents else series.unit.name
        raise refusal(
            "unknown_measure_unit",
            f"The header {quote(series.value_heading)} says {said}. Give euros a MWh.",
        )
    entries = sorted(entry for _, found in series.curves() for entry in found)
    periods = []
    for span, line, value, _ in entries:
        try:
            periods.append((period_of(span), _price(series, value)))
        except ValueError as error:
            series.findings.set_aside(line, str(error), series.value_name)
    require_whole_hours(series, [entry[:2] for entry in entries], _REFUSED)
    return PricesFile(periods, series.findings.warnings, series.findings.how)


def _price(series: Series, text: str) -> Decimal:
    if not text:
        raise ValueError("The price is blank. Give it, or leave the row out.")
    price = series.number(text)
    if abs(price) > MOST_EUR_PER_MWH:
        raise ValueError(f"{quote(text)} is beyond {MOST_EUR_PER_MWH:,} euros a MWh.")
    return price
