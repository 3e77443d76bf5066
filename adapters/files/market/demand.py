"""What financing is worked out from: the system's hours by tariff, and a consumer's load curve."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from adapters.files.market.hourly import TIMES, instant, read_dated_hours
from adapters.files.meters.meter_file import MeterFile
from adapters.tables import headers
from adapters.tables.findings import CellError, quote, refusal, refuse_faults
from adapters.tables.numbers import parse_number
from adapters.tables.options import ReadOptions
from adapters.tables.records import Form, Records
from gateway.core.messages import Message
from gateway.core.periods import HOUR, Period, floor
from gateway.market.rules.financing import Consumption
from gateway.metering.rules.meter_readings import MeterReading
from gateway.registry.rules.tariffs import Tariff

_INDEX = "coverage_index"
_COLUMNS = {tariff: f"{tariff}_mwh" for tariff in Tariff}
_FORM = Form(
    f"hour,{_INDEX},2.0TD_mwh,6.1TD_mwh",
    (),
    TIMES,
    {_INDEX: "ic|indice de cobertura", "k": "", **dict.fromkeys(_COLUMNS.values(), "")},
)
_HOURS_IN_YEAR = (8760, 8784)


@dataclass(frozen=True, slots=True)
class Demand:
    consumption: list[Consumption]
    coverage_indices: list[Decimal]  # one for each hour, if they were asked for
    warnings: list[Message]


def read_demand(
    data: bytes,
    options: ReadOptions,
    year: int | None,
    *,
    at_busbars: bool,
    part_year: bool,
    with_index: bool,
) -> Demand:
    """Read every hour of twelve months or, with `part_year`, of whatever the file spans."""
    records = Records(data, _FORM, options)
    count, mwh = len(records.lines), _mwh_by_tariff(records)
    indices = (
        records.required(_INDEX, lambda text: _index(text, records.mark)) if with_index else []
    )
    if not at_busbars:
        records.require_understood("k")
    k = [Decimal(0 if at_busbars else 1)] * count
    if records.has("k") and not at_busbars:
        k = records.required("k", records.number(-1, 20, above=True))
    hours = read_dated_hours(records, year)
    hours.by_key([""] * count, lambda own: own)
    if not part_year and count not in _HOURS_IN_YEAR:
        raise refusal("missing_hours.of_year", count=count, line=records.lines[-1])
    consumption = [
        Consumption(instant(hour.start), {t: mwh[t][at] * 1000 for t in mwh}, k[at])
        for at, hour in enumerate(hours.of_rows)
    ]
    return Demand(consumption, indices, records.findings.warnings)


def whole_curve(meter: MeterFile) -> list[MeterReading]:
    """Refuse a curve that would be undercharged, or whose tariff periods cannot be told."""
    refuse_faults("bad_rows", Message("market.every_row_needed"), meter.bad_rows)
    readings = meter.single()
    for reading in readings:
        if reading.period.end > floor(reading.period.start, HOUR) + HOUR:
            raise refusal("not_aligned.across_hours", period=reading.period)
    for before, after in pairwise(readings):
        if before.period.end < after.period.start:
            gap = Period(before.period.end, after.period.start)
            raise refusal("missing_hours.in_curve", gap=gap)
    return readings


def _mwh_by_tariff(records: Records) -> dict[Tariff, list[Decimal]]:
    for header in records.table.header:
        key = headers.key(header)
        if key not in _FORM.names and any(headers.key(tariff) in key for tariff in Tariff):
            raise records.table.refusal("unknown_column.tariff", header=quote(header))
    if not any(map(records.has, _COLUMNS.values())):
        records.require_column("2.0TD_mwh", Message("market.column_for_each_tariff"))
    return {
        tariff: records.required(column, records.number(0, 10**7))
        for tariff, column in _COLUMNS.items()
        if records.has(column)
    }


def _index(text: str, mark: str) -> Decimal:
    if (index := parse_number(text, mark)) <= 1:
        raise CellError("market.index_too_low", text=quote(text))
    return index
