"""The few kinds of chart that the market's reports need."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate

from dashboards.console import charts
from dashboards.console.charts import Axis, Chart, Series, Tick
from dashboards.console.wording import Wording
from gateway.market.rules.curve import Point

WORDING = Wording("en")
PRICE_TITLE = "EUR a MW and year"

_HEIGHT = 440


def plot(x_title: str, y_title: str, series: Sequence[Series], x: Axis | None = None) -> Chart:
    """Fit the axes to the series."""
    points = [point for each in series for run in each.runs for point in run]

    def axis(at: int, title: str) -> Axis:
        values = (v for point in points if isinstance(v := point[at], int | float | Decimal))
        return charts.number_axis(values, title, WORDING)

    return charts.plot(x or axis(0, x_title), axis(1, y_title), series, height=_HEIGHT)


def bars(
    title: str, values: Mapping[str, Decimal | Fraction], limit: Decimal | None = None
) -> Chart:
    boxes = [(at + 0.15, at + 0.85, 0, float(value)) for at, value in enumerate(values.values())]
    series = [charts.areas(title, "main", boxes)]
    if limit is not None:
        series.append(charts.steps("Threshold", "limit", [(0, len(values), limit)]))
    ticks = [Tick(at + 0.5, label) for at, label in enumerate(values)]
    return plot("", title, series, Axis(0, max(1, len(values)), ticks, ""))


def required(curve: Sequence[Point], from_mw: Decimal = Decimal(0)) -> Series:
    """Draw the curve as an auction reads it: level up to its first point, ending at its last."""
    points = [(point.firm_mw, point.price_eur_per_mw_year) for point in curve]
    ends = [(from_mw, points[0][1]), *points, (points[-1][0], Decimal(0))] if points else []
    return charts.curve("Required firm power", "limit", ends)


def stacked(blocks: Sequence[tuple[Decimal, Decimal]]) -> list[tuple[Decimal, Decimal, Decimal]]:
    """Lay blocks of a width and a level side by side, and give each one's start, end and level."""
    edges = list(accumulate((width for width, _ in blocks), initial=Decimal(0)))
    return [(a, b, level) for a, b, (_, level) in zip(edges, edges[1:], blocks, strict=False)]
