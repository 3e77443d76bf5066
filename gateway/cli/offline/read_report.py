"""What `relevo read` prints about a meter file."""

from datetime import tzinfo
from decimal import Decimal
from typing import Any

from adapters.files.meters.curves import Curve
from adapters.files.meters.meter_file import MeterFile
from adapters.tables.findings import describe, quote
from adapters.tables.spans import period_of
from gateway.cli import tables
from gateway.core.messages import Message
from gateway.core.periods import Period

_WHOLE_ROWS = 100  # the longest day
_EDGE_ROWS = 8


def document(meter: MeterFile) -> dict[str, Any]:
    """Return the whole file's figures, and each curve's."""
    curves = meter.curves.packed
    return {
        **_summary(list(curves.values()), meter.zone),
        "warnings": list(map(str, [*meter.warnings, *set_aside(meter)])),
        "bad_rows": [tables.fault_json(fault) for fault in meter.bad_rows],
        "how": meter.how,
        "curves": [
            {
                "cups": cups,
                **_summary([curve], meter.zone),
                "gaps": [_period(gap, meter.zone) for gap in _gaps(curve)],
            }
            for cups, curve in curves.items()
        ],
    }


def set_aside(meter: MeterFile) -> list[Message]:
    """Return the warning that bad rows call for, if there are any."""
    if not meter.bad_rows:
        return []
    count, first = len(meter.bad_rows), describe(meter.bad_rows[0])
    return [Message("files.rows_set_aside", count=count, first=first)]


def text(meter: MeterFile) -> str:
    several = len(meter.curves) > 1
    return tables.page(
        _how(meter),
        _supply_points(meter)
        if several
        else _curve(meter.curves.packed[meter.only_cups()], meter.zone),
        tables.bullets("Rows set aside", [describe(fault) for fault in meter.bad_rows]),
        tables.bullets("Warnings", meter.warnings),
    )


def _how(meter: MeterFile) -> str:
    how = meter.how

    def said(name: str, words: str = "{}", *, quoted: bool = False) -> str | None:
        value = how.get(name)
        return words.format(quote(str(value)) if quoted else value) if value else None

    parts = {
        "Format": [
            "plain meter file" if how["format"] == "plain" else said("format"),
            said("encoding"),
            said("separator", "separated by {}s"),
            said("sheet", "sheet {}", quoted=True),
            said("files", "{} of the archive's files"),
        ],
        "Times": [
            said("time_columns", quoted=True),
            said("label", "the {} of each period"),
            {"dmy": "day first", "mdy": "month first"}.get(str(how.get("date_order"))),
            said("timezone", "in {}") or "with their own offsets",
        ],
        "Values": [
            said("column", quoted=True),
            said("flow", "the {}"),
            said("cumulative", "a counter's differences"),
            said("unit", "in {}"),
            said("decimal", "decimal {}"),
        ],
        "Interval": [said("interval_minutes", "{} minutes")],
    }
    facts = {name: ", ".join(filter(None, words)) or "mixed" for name, words in parts.items()}
    cups, *others = meter.curves
    if cups and not others:
        facts["CUPS"] = _code(cups)
    return "\n".join(tables.paragraph(fact, f"{name:<10}") for name, fact in facts.items())


def _curve(curve: Curve, zone: tzinfo) -> str:
    gaps, estimated = _gaps(curve), sum(curve.estimated)
    total = (
        f"Total: {tables.figure(curve.total_kwh())} kWh in {len(curve):,} "
        f"interval{'s' * (len(curve) > 1)}{f', {estimated:,} estimated' if estimated else ''}."
    )
    return tables.page(
        _intervals(curve, zone),
        f"{total}\nFrom {tables.span(_extent([curve]), zone)}{'' if gaps else ', with no gaps'}.",
        tables.bullets("Gaps, which are unknown", [tables.span(gap, zone) for gap in gaps]),
    )


def _intervals(curve: Curve, zone: tzinfo) -> str:
    is_long = len(curve) > _WHOLE_ROWS
    edges = [(curve.starts[0], curve.ends[-1])]
    if is_long:
        edges = [
            (curve.starts[0], curve.starts[_EDGE_ROWS]),
            (curve.starts[-_EDGE_ROWS], curve.ends[-1]),
        ]
    shown = [reading for span in edges for reading in curve.starting_in(span).readings()]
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
        rows.insert(_EDGE_ROWS, [f"... {len(curve) - len(shown):,} more", "", "", ""])
    return tables.table(["Start", "End", "kWh", "Quality"], rows, left=(0, 1, 3))


def _supply_points(meter: MeterFile) -> str:
    curves = meter.curves.packed
    totals = {cups: curve.total_kwh() for cups, curve in curves.items()}
    places = tables.decimals(totals.values())
    rows = [
        [_code(cups), f"{len(curve):,}", f"{len(_gaps(curve)):,}", tables.figure(kwh, places)]
        for (cups, curve), kwh in zip(curves.items(), totals.values(), strict=True)
    ]
    return tables.page(
        tables.table(["CUPS", "Intervals", "Gaps", "kWh"], rows),
        f"Total: {tables.figure(sum(totals.values(), Decimal(0)))} kWh. "
        "Add --cups to see one supply point's intervals.",
    )


def _summary(curves: list[Curve], zone: tzinfo) -> dict[str, Any]:
    curves = [curve for curve in curves if curve]
    return {
        "intervals": sum(map(len, curves)),
        "estimated_intervals": sum(sum(curve.estimated) for curve in curves),
        "total_kwh": float(sum(curve.total_kwh() for curve in curves)) if curves else None,
        **(_period(_extent(curves), zone) if curves else {"start": None, "end": None}),
    }


def _period(period: Period, zone: tzinfo) -> dict[str, str]:
    return {
        "start": period.start.astimezone(zone).isoformat(),
        "end": period.end.astimezone(zone).isoformat(),
    }


def _code(cups: str | None) -> str:
    return quote(cups or "")[1:-1]


def _extent(curves: list[Curve]) -> Period:
    return period_of((min(c.starts[0] for c in curves), max(c.ends[-1] for c in curves)))


def _gaps(curve: Curve) -> list[Period]:
    pauses = zip(curve.ends, curve.starts[1:], strict=False)
    return [period_of((end, start)) for end, start in pauses if end < start]
