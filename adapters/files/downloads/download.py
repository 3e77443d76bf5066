"""A recognised download, with its cells still as text."""

from dataclasses import dataclass

from adapters.tables.cells import Cells
from adapters.tables.findings import Findings
from adapters.tables.units import Unit


@dataclass(frozen=True, slots=True)
class Download:
    """A download's curves. A row has a date and an hour, or else a time and its season."""

    curves: dict[str | None, Cells]
    findings: Findings
    value_name: str
    unit: Unit
    decimal: str  # the mark: point or comma
    has_season: bool = False  # i-DE's form, which gives no method
