"""The inputs and the report of `relevo market firmness`."""

from fractions import Fraction
from functools import partial
from pathlib import Path

from adapters.files.market import technologies
from adapters.files.market.adequacy import read_margins
from adapters.tables.options import ReadOptions
from gateway.cli import flags
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.commands import FirmnessFlags
from gateway.cli.market.report import FIRM_MW, TECHNOLOGY, Figure, Kind, Report, Table
from gateway.core.messages import Message
from gateway.core.periods import HOUR, Period
from gateway.market.rules.firmness import (
    Firmness,
    Installation,
    firm_power,
    firmness,
    tightest_hours,
)
from gateway.market.rules.stress_hours import risks

_INSTALLATION = (
    Figure("installation", "Installation", Kind.TEXT),
    Figure("installed_mw", "Installed\nMW"),
    Figure("derated_mw", "Derated\nMW"),
    Figure("access_mw", "Access\nMW"),
    FIRM_MW,
)


def report(given: FirmnessFlags, options: ReadOptions) -> Report:
    found: dict[str, Firmness] = {}
    if given.margins and given.history and not given.coefficients:
        found, warnings = _measured(given.margins, given.history, given, options)
        values = {name: each.coefficient for name, each in found.items()}
    elif given.coefficients and not (given.margins or given.history):
        values, warnings = read_file(given.coefficients, technologies.read_coefficients, options)
    else:
        raise flags.wrong("firmness", "market.flag_firmness_inputs")
    columns = [TECHNOLOGY, Figure("coefficient", "Coefficient"), Figure("hours", "Hours")]
    rows = [(name, value, found[name].hours if found else None) for name, value in values.items()]
    tables = [Table("technologies", "Technologies", columns, rows)]
    if given.installations:
        reader = partial(technologies.read_installations, known=values)
        installations, more = read_file(given.installations, reader, options)
        powers = [_row(installation, values) for installation in installations]
        tables.append(Table("installations", "Installations", _INSTALLATION, powers))
        warnings += more
    chart = partial(drawing.bars, "Firmness coefficient", values)
    return Report("Firmness", [], tables, list(dict.fromkeys(warnings)), chart)


def _measured(
    margins: Path, history: Path, given: FirmnessFlags, options: ReadOptions
) -> tuple[dict[str, Firmness], list[Message]]:
    share = flags.amount("--percent", given.percent)
    most_years = None if given.part_year else technologies.MOST_YEARS
    reader = partial(read_margins, year=given.year, most_years=most_years)
    scenarios, warnings = read_file(margins, reader, options)
    by_hour = risks(scenarios, None)
    span = Period(min(by_hour), max(by_hour) + HOUR)
    history_reader = partial(technologies.read_history, year=given.year, span=span)
    past, more = read_file(history, history_reader, options)
    tightest = tightest_hours(by_hour, share, flags.order_settings())
    return {name: firmness(hours, tightest) for name, hours in past.items()}, warnings + more


def _row(installation: Installation, coefficients: dict[str, Fraction]) -> tuple[object, ...]:
    power = firm_power(installation, coefficients)
    installed_mw = sum(module.installed_mw for module in installation.modules)
    return installation.name, installed_mw, power.derated_mw, installation.access_mw, power.firm_mw
