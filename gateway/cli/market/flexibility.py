"""The inputs and the report of `relevo market flexibility`."""

from adapters.files.market.technologies import read_energy
from adapters.tables.options import ReadOptions
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.commands import FlexibilityFlags
from gateway.cli.market.report import TECHNOLOGY, Figure, Kind, Report, Table
from gateway.market.rules.flexibility import is_flexible, pooled, years_before

_COLUMNS = (
    TECHNOLOGY,
    Figure("mobilised_mwh", "Mobilised\nMWh"),
    Figure("produced_mwh", "Produced\nMWh"),
    Figure("coefficient", "Coefficient"),
    Figure("above_threshold", "Above the\nthreshold", Kind.BOOLEAN),
)


def report(given: FlexibilityFlags, options: ReadOptions) -> Report:
    limit = given.threshold
    energy, warnings = read_file(given.energy, read_energy, options)
    year = given.auction_year or 1 + max(max(by_year) for by_year in energy.values())
    totals = {technology: pooled(technology, each, year) for technology, each in energy.items()}
    known = {name: t.coefficient for name, t in totals.items() if t.coefficient is not None}
    above = {} if limit is None else {name: is_flexible(known[name], limit) for name in known}
    rows = [
        (name, total.mobilised_mwh, total.produced_mwh, known.get(name), above.get(name))
        for name, total in totals.items()
    ]

    years = years_before(year)
    return Report(
        f"Flexibility from {years[0]} to {years[-1]}",
        [(Figure("auction_year", None), year), (Figure("threshold", "Threshold"), limit)],
        [Table("technologies", "Technologies", _COLUMNS, rows)],
        warnings,
        lambda: drawing.bars("Flexibility coefficient", known, limit),
    )
