"""The commands of `relevo market`, and their flags."""

from collections.abc import Callable
from decimal import Decimal
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import typer

from gateway.cli.read_flags import FLAGS, described_as, flag, text_flags

T = TypeVar("T")

app = typer.Typer(
    help="The calculations from an auction's call to its awards and financing. No server needed.",
    no_args_is_help=True,
)

_READING, _WRITING = "Reading the tables", "Output"
_READ_OPTIONS = {
    name: FLAGS[name]
    for name in ("timezone", "label", "decimal", "date_order", "repeated_hour", "sheet")
} | {"repeated_hour": ("file-order", FLAGS["repeated_hour"][1])}
_FILES = {
    "xlsx": "Also write every table to a workbook.",
    "chart": "Also write a chart, as an HTML page.",
}
_SHARED_FLAGS = [
    flag("as_json", bool, False, "--json", help="Print JSON.", rich_help_panel=_WRITING),
    *(
        flag(name, Path | None, None, metavar="FILE", help=text, rich_help_panel=_WRITING)
        for name, text in _FILES.items()
    ),
    *text_flags(_READ_OPTIONS, _READING),
]


class _Amount(NamedTuple):
    """A number as it was typed. It is read exactly once the command runs."""

    text: str
    places: int
    positive: bool


def _command(name: str) -> Callable[[type[T]], type[T]]:
    """Add a command with a record's fields as its flags. The module of that name has its `report`.

    Those modules are slow to import, so only the one that runs is loaded.
    """

    def add(record: type[T]) -> type[T]:
        def run(*, as_json: bool, xlsx: Path | None, chart: Path | None, **given: Any) -> None:
            from adapters.tables.options import ReadOptions
            from gateway.cli import flags
            from gateway.cli.market import delivery

            options = ReadOptions(**{key: given.pop(key) for key in _READ_OPTIONS})
            outputs = delivery.Outputs(as_json, xlsx, chart, given.get("out"))
            outputs.require_apart(value for key, value in given.items() if key != "out")
            for key, value in given.items():
                if isinstance(value, _Amount):
                    given[key] = flags.amount(f"--{key.replace('_', '-')}", **value._asdict())
            module = import_module(f"gateway.cli.market.{name.replace('-', '_')}")
            delivery.deliver(module.report(record(**given), options), outputs)

        own = signature(record).parameters.values()
        app.command(name)(described_as(record, run, [*own, *_SHARED_FLAGS]))
        return record

    return add


def _file(text: str, *flag: str) -> Any:
    return typer.Option(*flag, metavar="FILE", help=text)


def _number(text: str) -> Any:
    return typer.Option(metavar="N", help=text)


def _amount(text: str, *, places: int = 6, positive: bool = False) -> Any:
    return typer.Option(metavar="N", help=text, parser=lambda n: _Amount(str(n), places, positive))


Year = Annotated[
    int | None,
    typer.Option(min=1990, max=2198, metavar="YYYY", help="The year, if hours are numbered."),
]
PartYear = Annotated[bool, typer.Option("--part-year", help="Accept less than a year of hours.")]
Percent = Annotated[str, _number("The share of the hours to take, from 5 to 10.")]


@_command("curve")
class CurveFlags(NamedTuple):
    """The required firm power curve, from each hour's unserved energy."""

    unserved: Annotated[list[Path], _file("hour,unserved_mwh. Repeat it for more scenarios.")]
    base_mw: Annotated[Decimal, _amount("The firm power with which that energy goes unserved.")]
    step_mw: Annotated[Decimal, _amount("The firm power that each point adds.", positive=True)]
    voll: Annotated[Decimal, _amount("The value of lost load, in euros a MWh.", positive=True)]
    shift_mw: Annotated[Decimal, _amount("Firm power that cannot bid: the curve moves left.")] = (
        Decimal(0)
    )
    price_cap: Annotated[
        Decimal | None, _amount("The highest price, in euros a MW and year.", places=0)
    ] = None
    points: Annotated[int | None, _number("How many. By default, until all is served.")] = None
    sparse: Annotated[bool, typer.Option("--sparse", help="Unlisted hours are served.")] = False
    out: Annotated[Path | None, _file("Write the curve for `auction --curve`.")] = None


@_command("stress-hours")
class StressHoursFlags(NamedTuple):
    """Propose a year's stress hours from its coverage margins."""

    margins: Annotated[Path, _file("hour,margin_mw, for a whole year.")]
    percent: Percent = "5"
    minimum_mw: Annotated[Decimal | None, _amount("Rank by the chance of a lower margin.")] = None
    year: Year = None
    out: Annotated[Path | None, _file("Write the file that the gateway loads.")] = None


@_command("firmness")
class FirmnessFlags(NamedTuple):
    """Firmness coefficients by technology, and the firm power of installations."""

    margins: Annotated[Path | None, _file("hour,margin_mw.")] = None
    history: Annotated[Path | None, _file("hour,technology,firm_mw,installed_mw.")] = None
    coefficients: Annotated[Path | None, _file("Or published: technology,coefficient.")] = None
    installations: Annotated[
        Path | None, _file("installation,technology,installed_mw,access_mw: a module to a row.")
    ] = None
    percent: Percent = "5"
    year: Year = None
    part_year: PartYear = False


@_command("flexibility")
class FlexibilityFlags(NamedTuple):
    """Flexibility coefficients by technology, over the three years before an auction."""

    energy: Annotated[Path, _file("technology,year,mobilised_mwh,produced_mwh.")]
    auction_year: Annotated[int | None, _number("By default, the one after the file's.")] = None
    threshold: Annotated[Decimal | None, _amount("Say which technologies are above it.")] = None


@_command("auction")
class AuctionFlags(NamedTuple):
    """Clear a capacity auction: who wins, and why each other bid lost."""

    bids: Annotated[Path, _file("id,firm_mw,price_eur_per_mw_year, and optional columns.")]
    curve: Annotated[Path, _file("firm_mw,price_eur_per_mw_year.")]
    kind: Annotated[Literal["main", "adjustment", "transitional"], typer.Option()] = "main"
    max_price: Annotated[
        Decimal | None, _amount("The maximum price, in euros a MW and year.", places=0)
    ] = None
    reserve_price: Annotated[
        Decimal | None, _amount("For existing generation and storage.", places=0)
    ] = None
    quota_mw: Annotated[Decimal | None, _amount("The quota for new investment.")] = None
    emissions_cap_t: Annotated[Decimal | None, _amount("Winners' tonnes of CO2 a year.")] = None
    flexibility_threshold: Annotated[Decimal | None, _amount("For thermal plant.")] = None
    cost_eur: Annotated[
        Decimal | None, _amount("The auction's cost, shared among winners.", places=2)
    ] = None
    max_blocks: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most that an installation may bid.")
    ] = None
    min_offered_percent: Annotated[
        Decimal | None, _amount("The least power offered, as a percentage of that awarded.")
    ] = None
    max_group_percent: Annotated[
        Decimal | None,
        _amount("The most of the awarded power for one company or group.", positive=True),
    ] = None
    public: Annotated[
        bool, typer.Option("--public", help="Give only what is published: winners and blocks.")
    ] = False
    out: Annotated[Path | None, _file("Write the awards that the gateway loads.")] = None
    name: Annotated[str | None, typer.Option(help="The auction's name. --out needs it.")] = None
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day delivery starts. --out needs it.")
    ] = None


@_command("clock-auction")
class ClockAuctionFlags(NamedTuple):
    """Run the descending-price auction of interruptibility blocks."""

    bids: Annotated[Path, _file("id,blocks,lowest_price_eur_per_mw_year.")]
    blocks: Annotated[int, typer.Option(min=1, metavar="N", help="How many are wanted.")]
    opening_price: Annotated[Decimal, _amount("In euros a MW and year.", places=0, positive=True)]
    step: Annotated[
        Decimal, _amount("By how much the price falls in each round.", places=0, positive=True)
    ]
    block_mw: Annotated[Decimal, _amount("The size of a block.", positive=True)] = Decimal(5)


@_command("financing")
class FinancingFlags(NamedTuple):
    """Unit prices by tariff and period, a consumer's charge, and the balance."""

    hours: Annotated[Path, _file("hour,coverage_index, and 2.0TD_mwh or the like for each tariff.")]
    cost_eur: Annotated[Decimal, _amount("The service's expected cost.", places=2)]
    meter: Annotated[Path | None, _file("A consumer's load curve, to work out its charge.")] = None
    tariff: Annotated[str | None, typer.Option(metavar="NAME", help="The consumer's.")] = None
    k: Annotated[Path | None, _file("REE's K for the consumer. Without it, 1.", "--k")] = None
    actual: Annotated[Path | None, _file("What was really consumed, like --hours.")] = None
    actual_cost_eur: Annotated[str | None, _number("What the service really cost.")] = None
    decimals: Annotated[
        int, typer.Option(min=1, max=15, metavar="N", help="Round prices, in euros a kWh.")
    ] = 15
    periods: Annotated[
        Literal["1", "1,2", "1,2,3"], typer.Option(help="Those of 2.0TD that bear the cost.")
    ] = "1,2"
    at_busbars: Annotated[
        bool, typer.Option("--at-busbars", help="--hours and --actual include losses.")
    ] = False
    year: Year = None
    part_year: PartYear = False
