"""What a market command has to say, apart from the form in which it is said."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from dashboards.console.charts import Chart
from gateway.core.messages import Message


class Kind(Enum):
    TEXT = auto()
    NUMBER = auto()
    EUROS = auto()  # money or a price: a decimal string in JSON
    BOOLEAN = auto()
    TIME = auto()


class Figure(NamedTuple):
    """A column, or a line of the summary."""

    key: str  # in JSON and in workbooks
    heading: str | None  # for a person; None leaves it out of the text
    kind: Kind = Kind.NUMBER


@dataclass(frozen=True, slots=True)
class Table:
    key: str
    title: str
    columns: Sequence[Figure]
    rows: Sequence[Sequence[Any]]  # None is unknown
    note: str = ""


@dataclass(frozen=True, slots=True)
class Report:
    title: str
    summary: Sequence[tuple[Figure, Any]]
    tables: Sequence[Table]
    warnings: Sequence[Message]
    chart: Callable[[], Chart]  # drawn only if asked for
    out: Table | None = None  # what --out writes, for another program to read


FIRM_MW = Figure("firm_mw", "Firm\nMW")
PRICE = Figure("price_eur_per_mw_year", "Price\nEUR/MW-year", Kind.EUROS)
TECHNOLOGY = Figure("technology", "Technology", Kind.TEXT)
