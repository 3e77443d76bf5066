"""The inputs and the report of `relevo market curve`."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path

from adapters.files.market.adequacy import read_unserved
from adapters.tables.options import ReadOptions
from dashboards.console import charts
from dashboards.console.charts import Chart
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.amounts import amount
from gateway.cli.market.report import FIRM_MW, PRICE, Figure, Report, Table
from gateway.core.messages import Message
from gateway.market.rules.curve import Point, Scenario, Study, required_curve


def study(
    base_mw: str, step_mw: str, voll: str, shift_mw: str, price_cap: str | None, points: int | None
) -> Study:
    return Study(
        amount("--base-mw", base_mw),
        amount("--step-mw", step_mw, positive=True),
        amount("--voll", voll, positive=True),
        amount("--shift-mw", shift_mw),
        amount("--price-cap", price_cap, 0),
        points,
    )


def report(paths: Sequence[Path], study: Study, options: ReadOptions, *, sparse: bool) -> Report:
    scenarios: list[Scenario] = []
    warnings = []
    for path in paths:
        found, doubts = read_file(path, partial(read_unserved, sparse=sparse), options)
        scenarios += found
        warnings += [Message("files.labelled", label=path, message=doubt) for doubt in doubts]
    curve = required_curve(scenarios, study)
    table = Table(
        "points",
        "Points",
        [
            FIRM_MW,
            PRICE,
            Figure("eens_mwh", "EENS left\nMWh"),
            Figure("lole_hours", "LOLE left\nh"),
        ],
        [
            (point.firm_mw, point.price_eur_per_mw_year, left.eens_mwh, left.lole_hours)
            for point, left in curve.steps
        ],
    )
    return Report(
        "Required firm power curve",
        [
            (Figure("scenarios", "Scenarios"), len(scenarios)),
            (Figure("base_eens_mwh", "EENS at the base, MWh"), curve.at_base.eens_mwh),
            (Figure("base_lole_hours", "LOLE at the base, hours"), curve.at_base.lole_hours),
        ],
        [table],
        warnings,
        partial(_chart, [point for point, _ in curve.steps]),
        replace(table, columns=table.columns[:2], rows=[row[:2] for row in table.rows]),
    )


def _chart(points: Sequence[Point]) -> Chart:
    """Draw only around the points: they span a few hundred MW of tens of thousands."""
    powers = [point.firm_mw for point in points]
    x = charts.number_axis(powers, "Firm MW", drawing.WORDING, with_zero=False)
    return drawing.plot("", drawing.PRICE_TITLE, [drawing.required(points, Decimal(x.low))], x)
