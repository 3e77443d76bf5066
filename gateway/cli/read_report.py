"""What `relevo read` prints about a meter file."""

from collections.abc import Sequence
from datetime import tzinfo
from decimal import Decimal
from itertools import pairwise
from typing import Any

from adapters.files import MeterFile
from adapters.files.findings import describe, quote
from gateway.cli import tables
from gateway.rules.metering import MeterReading
from gateway.rules.periods import Period

_WHOLE_ROWS = 100  # the longest day
_EDGE_ROWS = 8


def document(meter: MeterFile) -> dict[str, Any]:
    """Give the whole file's figures, and each curve's."""
    readings = [reading for curve in meter.curves.values() for reading in curve]
    return {
        **_summary(readings, meter.zone),
        "warnings": [*meter.warnings, *set_aside(meter)],
        "bad_rows": [tables.fault_json(fault) for fault in meter.bad_rows],
        "how": meter.how,
        "curves": [
            {
                "cups": cups,
                **_summary(curve, meter.zone),
                "gaps": [_period(gap, meter.zone) for gap in _gaps(curve)],
            }
            for cups, curve in meter.curves.items()
        ],
    }


def set_aside(meter: MeterFile) -> list[str]:
    """Give the warning that bad rows call for, if there are any."""
    if not meter.bad_rows:
        return []
    count, first = len(meter.bad_rows), describe(meter.bad_rows[0])
    return [f"{count:,} {'row was' if count == 1 else 'rows were'} set aside. {first}"]


def text(meter: MeterFile) -> str:
    several = len(meter.curves) > 1
    return tables.page(
        _how(meter),
        _supply_points(meter) if several else _curve(meter.single(), meter.zone),
        tables.bullets("Rows set aside", [describe(fault) for fault in meter.bad_rows]),
        tables.bullets("Warnings", meter.warnings),
    )


def _how(meter: MeterFile) -> str:
    how = meter.how
    times = [
        quote(str(how["time_columns"])),
        how["label"] and f"the {how['label']} of each period",
        {"dmy": "day first", "mdy": "month first"}.get(str(how["date_order"])),
        f"in {how['timezone']}" if how["timezone"] else "with their own offsets",
    ]
    kind = "plain meter file" if how["format"] == "plain" else how["format"]
    facts = {
        "Format": f"{kind}, {how['encoding']}, separated by {how['separator']}s",
        "Times": ", ".join(map(str, filter(None, times))),
        "Values": f"{quote(str(how['column']))}, in {how['unit']}, decimal {how['decimal']}",
        "Interval": f"{how['interval_minutes']} minutes" if how["interval_minutes"] else "mixed",
    }
    cups, *others = meter.curves
    if cups and not others:
        facts["CUPS"] = _code(cups)
    return "\n".join(tables.paragraph(fact, f"{name:<10}") for name, fact in facts.items())


def _curve(readings: list[MeterReading], zone: tzinfo) -> str:
    gaps = _gaps(readings)
    estimated = sum(reading.estimated for reading in readings)
    total = (
        f"Total: {tables.figure(_total_kwh(readings))} kWh in {len(readings):,} "
        f"interval{'s' * (len(readings) > 1)}{f', {estimated:,} estimated' if estimated else ''}."
    )
    return tables.page(
        _intervals(readings, zone),
        f"{total}\nFrom {tables.span(_extent(readings), zone)}{'' if gaps else ', with no gaps'}.",
        tables.bullets("Gaps, which are unknown", [tables.span(gap, zone) for gap in gaps]),
    )


def _intervals(readings: list[MeterReading], zone: tzinfo) -> str:
    is_long = len(readings) > _WHOLE_ROWS
    shown = readings[:_EDGE_ROWS] + readings[-_EDGE_ROWS:] if is_long else readings
    places = tables.decimals(reading.kwh for reading in shown)
    rows = [
        [
            tables.moment(reading.period.start, zone),
            tables.moment(reading.period.end, zone),
            tables.figure(reading.kwh, places),
            "estimated" if reading.estimated else "real",
        ]
        for reading in shown
    ]
    if is_long:
        rows.insert(_EDGE_ROWS, [f"... {len(readings) - len(shown):,} more", "", "", ""])
    return tables.table(["Start", "End", "kWh", "Quality"], rows, left=(0, 1, 3))


def _supply_points(meter: MeterFile) -> str:
    totals = {cups: _total_kwh(curve) for cups, curve in meter.curves.items()}
    places = tables.decimals(totals.values())
    rows = [
        [_code(cups), f"{len(curve):,}", f"{len(_gaps(curve)):,}", tables.figure(kwh, places)]
        for (cups, curve), kwh in zip(meter.curves.items(), totals.values(), strict=True)
    ]
    return tables.page(
        tables.table(["CUPS", "Intervals", "Gaps", "kWh"], rows),
        f"Total: {tables.figure(sum(totals.values(), Decimal(0)))} kWh. "
        "Add --cups to see one supply point's intervals.",
    )


def _summary(readings: Sequence[MeterReading], zone: tzinfo) -> dict[str, Any]:
    return {
        "intervals": len(readings),
        "estimated_intervals": sum(reading.estimated for reading in readings),
        "total_kwh": float(_total_kwh(readings)) if readings else None,
        **(_period(_extent(readings), zone) if readings else {"start": None, "end": None}),
    }


def _period(period: Period, zone: tzinfo) -> dict[str, str]:
    return {
        "start": period.start.astimezone(zone).isoformat(),
        "end": period.end.astimezone(zone).isoformat(),
    }


def _code(cups: str | None) -> str:
    return quote(cups or "")[1:-1]


def _total_kwh(readings: Sequence[MeterReading]) -> Decimal:
    return sum((reading.kwh for reading in readings), Decimal(0))


def _extent(readings: Sequence[MeterReading]) -> Period:
    return Period(min(r.period.start for r in readings), max(r.period.end for r in readings))


def _gaps(readings: Sequence[MeterReading]) -> list[Period]:
    return [
        Period(earlier.period.end, later.period.start)
        for earlier, later in pairwise(readings)
        if earlier.period.end < later.period.start
    ]
