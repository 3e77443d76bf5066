"""The inputs and the report of `relevo market firmness`."""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path

from adapters.files.market import technologies
from adapters.files.market.adequacy import read_margins
from adapters.tables.options import ReadOptions
from gateway.cli import flags
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.amounts import amount
from gateway.cli.market.report import FIRM_MW, TECHNOLOGY, Figure, Kind, Report, Table
from gateway.core.messages import Message
from gateway.core.periods import HOUR, Period
from gateway.market.rules.firmness import Installation, firm_power, firmness, tightest_hours
from gateway.market.rules.stress_hours import risks

_INSTALLATION = (
    Figure("installation", "Installation", Kind.TEXT),
    Figure("installed_mw", "Installed\nMW"),
    Figure("derated_mw", "Derated\nMW"),
    Figure("access_mw", "Access\nMW"),
    FIRM_MW,
)


@dataclass(frozen=True, slots=True)
class Coefficients:
    """Each technology's firmness coefficient, and the hours that it is the mean of."""

    values: dict[str, Fraction]
    hours: dict[str, int]
    warnings: list[Message]


def measured(
    margins: Path,
    history: Path,
    percent: str,
    year: int | None,
    options: ReadOptions,
    *,
    part_year: bool,
) -> Coefficients:
    share, most_years = amount("--percent", percent), None if part_year else technologies.MOST_YEARS
    reader = partial(read_margins, year=year, most_years=most_years)
    scenarios, warnings = read_file(margins, reader, options)
    by_hour = risks(scenarios, None)
    span = Period(min(by_hour), max(by_hour) + HOUR)
    past, more = read_file(
        history, partial(technologies.read_history, year=year, span=span), options
    )
    tightest = tightest_hours(by_hour, share, flags.order_settings())
    found = {technology: firmness(hours, tightest) for technology, hours in past.items()}
    return Coefficients(
        {technology: each.coefficient for technology, each in found.items()},
        {technology: each.hours for technology, each in found.items()},
        warnings + more,
    )


def published(path: Path, options: ReadOptions) -> Coefficients:
    values, warnings = read_file(path, technologies.read_coefficients, options)
    return Coefficients(values, {}, warnings)


def report(found: Coefficients, installations: Path | None, options: ReadOptions) -> Report:
    columns = [TECHNOLOGY, Figure("coefficient", "Coefficient"), Figure("hours", "Hours")]
    rows = [(name, value, found.hours.get(name)) for name, value in found.values.items()]
    tables, warnings = [Table("technologies", "Technologies", columns, rows)], found.warnings
    if installations:
        reader = partial(technologies.read_installations, known=found.values)
        each, more = read_file(installations, reader, options)
        powers = [_row(installation, found) for installation in each]
        tables.append(Table("installations", "Installations", _INSTALLATION, powers))
        warnings = warnings + more
    chart = partial(drawing.bars, "Firmness coefficient", found.values)
    return Report("Firmness", [], tables, list(dict.fromkeys(warnings)), chart)


def _row(installation: Installation, found: Coefficients) -> tuple[object, ...]:
    power = firm_power(installation, found.values)
    installed_mw = sum(module.installed_mw for module in installation.modules)
    return installation.name, installed_mw, power.derated_mw, installation.access_mw, power.firm_mw
