"""The inputs and the report of `relevo market curve`."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial

from adapters.files.market.adequacy import read_unserved
from adapters.tables.options import ReadOptions
from dashboards.console import charts
from dashboards.console.charts import Chart
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.commands import CurveFlags
from gateway.cli.market.report import FIRM_MW, PRICE, Figure, Report, Table
from gateway.core.messages import Message
from gateway.market.rules.curve import Point, Scenario, Study, required_curve

_COLUMNS = (
    FIRM_MW,
    PRICE,
    Figure("eens_mwh", "EENS left\nMWh"),
    Figure("lole_hours", "LOLE left\nh"),
)


def report(given: CurveFlags, options: ReadOptions) -> Report:
    scenarios: list[Scenario] = []
    warnings = []
    for path in given.unserved:
        found, doubts = read_file(path, partial(read_unserved, sparse=given.sparse), options)
        scenarios += found
        warnings += [Message("files.labelled", label=path, message=doubt) for doubt in doubts]
    study = Study(
        given.base_mw, given.step_mw, given.voll, given.shift_mw, given.price_cap, given.points
    )
    curve = required_curve(scenarios, study)
    rows = [
        (p.firm_mw, p.price_eur_per_mw_year, left.eens_mwh, left.lole_hours)
        for p, left in curve.steps
    ]
    return Report(
        "Required firm power curve",
        [
            (Figure("scenarios", "Scenarios"), len(scenarios)),
            (Figure("base_eens_mwh", "EENS at the base, MWh"), curve.at_base.eens_mwh),
            (Figure("base_lole_hours", "LOLE at the base, hours"), curve.at_base.lole_hours),
        ],
        [Table("points", "Points", _COLUMNS, rows)],
        warnings,
        partial(_chart, [point for point, _ in curve.steps]),
        Table("points", "", _COLUMNS[:2], [row[:2] for row in rows]),
    )


def _chart(points: Sequence[Point]) -> Chart:
    """Draw only around the points: they span a few hundred MW of tens of thousands."""
    powers = [point.firm_mw for point in points]
    x = charts.number_axis(powers, "Firm MW", drawing.WORDING, with_zero=False)
    return drawing.plot("", drawing.PRICE_TITLE, [drawing.required(points, Decimal(x.low))], x)
