"""What an adequacy analysis gives for each hour: unserved energy, and the coverage margin."""

from dataclasses import replace
from decimal import Decimal

from adapters.files.market.hourly import TIMES, hours_of, instant, read_dated_hours, read_hours
from adapters.tables.findings import reworded
from adapters.tables.options import ReadOptions
from adapters.tables.records import Form, Records, name
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import MADRID, Period, madrid_year
from gateway.market.rules.curve import Scenario
from gateway.market.rules.stress_hours import Margins

_KEYS = {**TIMES, "scenario": "escenario"}
_WEIGHT = {"weight": "peso|probability|probabilidad"}
_UNSERVED = Form(
    "hour,unserved_mwh",
    ("unserved_mwh",),
    _KEYS,
    {"unserved_mwh": "ens mwh|unserved energy mwh|energia no suministrada mwh", **_WEIGHT},
)
_MARGINS = Form(
    "hour,margin_mw",
    ("margin_mw",),
    _KEYS,
    {"margin_mw": "coverage margin mw|margen mw|margen de cobertura mw", **_WEIGHT},
)
_MOST_MW = 10**7


def read_unserved(
    data: bytes, options: ReadOptions, *, sparse: bool
) -> tuple[list[Scenario], list[Message]]:
    """Read unserved energy. A file with no zeros lists only short hours (procedure, 4.2)."""
    # The curve does not depend on when each hour is.
    options = replace(options, label=options.label or "start", interval_minutes="60")
    records = Records(data, _UNSERVED, options)
    unserved = records.required("unserved_mwh", records.number(0, _MOST_MW))
    keys, weights = _scenarios(records)
    hours = read_hours(records)
    is_complete = not sparse and not all(unserved)
    try:
        found = hours.by_key(keys, (lambda own: own) if is_complete else None)
    except InvalidError as error:
        if error.code == "missing_hours":
            raise reworded(error, Message("market.try_sparse", error=error.message)) from None
        raise
    if left_out := sum(len(hours.extent) - len(rows) for rows in found.values()) * (not sparse):
        records.findings.warn("market.hours_not_listed", left_out=left_out)
    return [
        Scenario([unserved[at] for at in rows.values()], weights[key])
        for key, rows in found.items()
    ], records.findings.warnings


def read_margins(
    data: bytes, options: ReadOptions, year: int | None, most_years: int | None
) -> tuple[list[Margins], list[Message]]:
    """Read margins for every hour of whole calendar years; with no `most_years`, of any span."""
    records = Records(data, _MARGINS, options)
    margins = records.required("margin_mw", records.number(-_MOST_MW, _MOST_MW))
    keys, weights = _scenarios(records)
    hours = read_dated_hours(records, year, stretches=True)
    wanted = whole_years(hours.extent, most_years) if most_years else hours.extent
    return [
        Margins({instant(hour): margins[at] for hour, at in rows.items()}, weights[key])
        for key, rows in hours.by_key(keys, lambda _: wanted).items()
    ], records.findings.warnings


def whole_years(hours: range, most: int) -> range:
    first, last = (instant(hour).astimezone(MADRID).year for hour in (hours[0], hours[-1]))
    return hours_of(Period(madrid_year(first).start, madrid_year(min(last, first + most - 1)).end))


def _scenarios(records: Records) -> tuple[list[str], dict[str, Decimal]]:
    """Return each row's scenario, and each scenario's weight."""
    records.require_understood("weight" if records.has("scenario") else "scenario")
    count = len(records.lines)
    keys = records.required("scenario", name) if records.has("scenario") else [""] * count
    records.require_one_spelling(keys)
    weights = [Decimal(1)] * count
    if records.has("weight"):
        weights = records.required("weight", records.number(above=True))
        records.refuse_bad_rows()
        records.require_agreement(keys, "weight", weights)
    return keys, dict(zip(keys, weights, strict=True))
