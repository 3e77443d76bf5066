"""Items that cannot be true of their site, or that contradict what it has already sent."""

from collections.abc import Mapping
from decimal import Decimal

from gateway.core.periods import HOUR, QUARTER, Period, floor, iso
from gateway.metering.rules.meter_readings import MeterReading
from gateway.metering.rules.readings import RECORD_LENGTHS, Reading, Reason, Refused

Values = tuple[float | None, ...]  # p_kw, q_kvar, e_kwh and gen_kw

_FIELDS = Reading._fields[2:]
# A site may generate far more than it may draw, with no generation_kw to say so.
_GENERATION_RATIO = 30
_PART = min(RECORD_LENGTHS)
_ROUNDING_KWH = 2  # of four records in whole kWh


def reading_out_of_range(reading: Reading, most_kw: float) -> Refused | None:
    """Refuse more than the site could draw, `most_kw`. It can export what it generates, too."""
    p_kw, gen_kw = reading.p_kw or 0, reading.gen_kw or 0
    if not -most_kw <= gen_kw <= most_kw * _GENERATION_RATIO:
        return _beyond("gen_kw", gen_kw, most_kw, "kW")
    if not -most_kw - max(gen_kw, 0) <= p_kw <= most_kw:
        return _beyond("p_kw", p_kw, most_kw, "kW")
    return None


def record_out_of_range(record: MeterReading, most_kw: float) -> Refused | None:
    most_kwh = most_kw / (HOUR / record.period.length)
    return _beyond("kwh", float(record.kwh), most_kwh, "kWh") if record.kwh > most_kwh else None


def _beyond(field: str, value: float, most: float, unit: str) -> Refused:
    amounts = {"value": value, "most": most, "unit": unit, "other_unit": unit[1:]}
    return Refused.because(Reason.OUT_OF_RANGE, "ingest.beyond_this_site", field=field, **amounts)


def fill(stored: Values, sent: Values) -> Values | Refused:
    """Fill the empty fields of a reading from a later item with its `ts`, unless they differ."""
    for field, old, new in zip(_FIELDS, stored, sent, strict=True):
        if old is not None and new is not None and old != new:
            return _conflict("ingest.reading_conflicts", field=field, new=new, old=old)
    return tuple(new if old is None else old for old, new in zip(stored, sent, strict=True))


def record_conflict(record: MeterReading, stored_kwh: Mapping[Period, Decimal]) -> Refused | None:
    """Refuse a record that differs from its period's first, or lowers its quarter-hour.

    `stored_kwh` has the site's earlier records.
    """
    period = record.period
    if period in stored_kwh:
        earlier = stored_kwh[period]
        return None if earlier == record.kwh else _contradicts(record, earlier, period)
    start = floor(period.start)
    quarter = Period(start, start + QUARTER)
    known = {**stored_kwh, period: record.kwh}
    parts = [known.get(Period(start + n * _PART, start + (n + 1) * _PART)) for n in range(3)]
    parts_kwh = sum((kwh for kwh in parts if kwh), Decimal(0))
    if period == quarter:
        is_lower = record.kwh + _ROUNDING_KWH < parts_kwh
        return _contradicts(record, parts_kwh, quarter) if is_lower else None
    if None not in parts and parts_kwh + _ROUNDING_KWH < known.get(quarter, 0):
        return _contradicts(record, known[quarter], quarter)
    return None


def _contradicts(record: MeterReading, earlier_kwh: Decimal, period: Period) -> Refused:
    kwh, start, end = record.kwh, iso(period.start), iso(period.end)
    return _conflict(
        "ingest.record_conflicts",
        kwh=kwh,
        earlier_kwh=earlier_kwh.normalize(),
        start=start,
        end=end,
    )


def _conflict(code: str, /, **arguments: object) -> Refused:
    return Refused.because(Reason.CONFLICT, code, **arguments)
