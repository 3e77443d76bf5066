"""The inputs and the report of `relevo market stress-hours`."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from fractions import Fraction
from functools import partial
from itertools import groupby

from adapters.files.market.adequacy import read_margins
from adapters.tables.options import ReadOptions
from dashboards.console import charts
from dashboards.console.charts import Chart
from gateway.cli import flags
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.commands import StressHoursFlags
from gateway.cli.market.report import Figure, Kind, Report, Table
from gateway.core.periods import HOUR, MADRID
from gateway.market.rules.stress_hours import Risk, StressDay, propose, risks

_COLUMNS = (
    Figure("start", "Start", Kind.TIME),
    Figure("end", "End", Kind.TIME),
    Figure("hours", "Hours"),
    Figure("filled_hours", "Closing\na gap"),
    Figure("lowest_margin_mw", "Lowest\nmargin MW"),
)


def report(given: StressHoursFlags, options: ReadOptions) -> Report:
    share = flags.amount("--percent", given.percent)
    reader = partial(read_margins, year=given.year, most_years=1)
    scenarios, warnings = read_file(given.margins, reader, options)
    by_hour = risks(scenarios, given.minimum_mw)
    days = propose(by_hour, share, flags.order_settings())
    rows = [
        (d.period.start, d.period.end, d.period.length // HOUR, d.filled_hours, d.lowest_margin_mw)
        for d in days
    ]
    hours = sum(day.period.length // HOUR for day in days)
    year = min(by_hour).astimezone(MADRID).year
    return Report(
        f"Stress hours proposed for {year}",
        [
            (Figure("year", None), year),
            (Figure("hours", "Hours"), hours),
            (Figure("percent", "Percent of the year"), Fraction(100 * hours, len(by_hour))),
        ],
        [Table("periods", "Periods", _COLUMNS, rows)],
        warnings,
        partial(_chart, by_hour, days),
        Table("periods", "", _COLUMNS[:2], [row[:2] for row in rows]),
    )


def _chart(by_hour: Mapping[datetime, Risk], days: Sequence[StressDay]) -> Chart:
    lowest = []
    for _, group in groupby(sorted(by_hour), lambda hour: hour.astimezone(MADRID).date()):
        hours = list(group)
        margin_mw = float(min(by_hour[hour].mean_margin_mw for hour in hours))
        lowest.append((hours[0], hours[-1] + HOUR, margin_mw))
    levels = [0.0, *(margin_mw for _, _, margin_mw in lowest)]
    bands = [(day.period.start, day.period.end, min(levels), max(levels)) for day in days]
    series = [
        charts.areas("Stress hours", "excess", bands),
        charts.steps("Each day's lowest margin", "main", lowest),
    ]
    year = charts.time_axis(lowest[0][0], lowest[-1][1], drawing.WORDING)
    return drawing.plot("", "MW", series, year)
