"""The flags of `relevo market`. Numbers come as text, so that they stay exact."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from gateway.cli.market.shared_options import with_shared_options

if TYPE_CHECKING:
    from adapters.tables.options import ReadOptions
    from gateway.cli.market.report import Report

app = typer.Typer(
    help="The calculations from an auction's call to its awards and financing. No server needed.",
    no_args_is_help=True,
)


def _file(text: str, *flag: str) -> Any:
    return typer.Option(*flag, metavar="FILE", help=text)


def _number(text: str) -> Any:
    return typer.Option(metavar="N", help=text)


Year = Annotated[
    int | None,
    typer.Option(min=1990, max=2198, metavar="YYYY", help="The year, if hours are numbered."),
]
PartYear = Annotated[bool, typer.Option("--part-year", help="Accept less than a year of hours.")]
Percent = Annotated[str, _number("The share of the hours to take, from 5 to 10.")]


@app.command()
@with_shared_options
def curve(
    options: "ReadOptions",
    unserved: Annotated[list[Path], _file("hour,unserved_mwh. Repeat it for more scenarios.")],
    base_mw: Annotated[str, _number("The firm power with which that energy goes unserved.")],
    step_mw: Annotated[str, _number("The firm power that each point adds.")],
    voll: Annotated[str, _number("The value of lost load, in euros a MWh.")],
    shift_mw: Annotated[str, _number("Firm power that cannot bid: the curve moves left.")] = "0",
    price_cap: Annotated[str | None, _number("The highest price, in euros a MW and year.")] = None,
    points: Annotated[int | None, _number("How many. By default, until all is served.")] = None,
    sparse: Annotated[bool, typer.Option("--sparse", help="Unlisted hours are served.")] = False,
    out: Annotated[Path | None, _file("Write the curve for `auction --curve`.")] = None,  # noqa: ARG001
) -> "Report":
    """The required firm power curve, from each hour's unserved energy."""
    from gateway.cli.market import curve as job

    study = job.study(base_mw, step_mw, voll, shift_mw, price_cap, points)
    return job.report(unserved, study, options, sparse=sparse)


@app.command()
@with_shared_options
def stress_hours(
    options: "ReadOptions",
    margins: Annotated[Path, _file("hour,margin_mw, for a whole year.")],
    percent: Percent = "5",
    minimum_mw: Annotated[str | None, _number("Rank by the chance of a lower margin.")] = None,
    year: Year = None,
    out: Annotated[Path | None, _file("Write the file that the gateway loads.")] = None,  # noqa: ARG001
) -> "Report":
    """Propose a year's stress hours from its coverage margins."""
    from gateway.cli.market import stress_hours as job

    return job.report(margins, percent, minimum_mw, year, options)


@app.command()
@with_shared_options
def firmness(
    options: "ReadOptions",
    margins: Annotated[Path | None, _file("hour,margin_mw.")] = None,
    history: Annotated[Path | None, _file("hour,technology,firm_mw,installed_mw.")] = None,
    coefficients: Annotated[Path | None, _file("Or published: technology,coefficient.")] = None,
    installations: Annotated[
        Path | None, _file("installation,technology,installed_mw,access_mw: a module to a row.")
    ] = None,
    percent: Percent = "5",
    year: Year = None,
    part_year: PartYear = False,
) -> "Report":
    """Firmness coefficients by technology, and the firm power of installations."""
    from gateway.cli import flags
    from gateway.cli.market import firmness as job

    if margins and history and not coefficients:
        found = job.measured(margins, history, percent, year, options, part_year=part_year)
    elif coefficients and not (margins or history):
        found = job.published(coefficients, options)
    else:
        raise flags.wrong("firmness", "market.flag_firmness_inputs")
    return job.report(found, installations, options)


@app.command()
@with_shared_options
def flexibility(
    options: "ReadOptions",
    energy: Annotated[Path, _file("technology,year,mobilised_mwh,produced_mwh.")],
    auction_year: Annotated[int | None, _number("By default, the one after the file's.")] = None,
    threshold: Annotated[str | None, _number("Say which technologies are above it.")] = None,
) -> "Report":
    """Flexibility coefficients by technology, over the three years before an auction."""
    from gateway.cli.market import flexibility as job

    return job.report(energy, auction_year, threshold, options)


@app.command()
@with_shared_options
def auction(
    options: "ReadOptions",
    bids: Annotated[Path, _file("id,firm_mw,price_eur_per_mw_year, and optional columns.")],
    curve: Annotated[Path, _file("firm_mw,price_eur_per_mw_year.")],
    kind: Annotated[Literal["main", "adjustment", "transitional"], typer.Option()] = "main",
    max_price: Annotated[str | None, _number("The maximum price, in euros a MW and year.")] = None,
    reserve_price: Annotated[str | None, _number("For existing generation and storage.")] = None,
    quota_mw: Annotated[str | None, _number("The quota for new investment.")] = None,
    emissions_cap_t: Annotated[str | None, _number("Winners' tonnes of CO2 a year.")] = None,
    flexibility_threshold: Annotated[str | None, _number("For thermal plant.")] = None,
    cost_eur: Annotated[str | None, _number("The auction's cost, shared among winners.")] = None,
    max_blocks: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most that an installation may bid.")
    ] = None,
    min_offered_percent: Annotated[
        str | None, _number("The least power offered, as a percentage of that awarded.")
    ] = None,
    max_group_percent: Annotated[
        str | None, _number("The most of the awarded power for one company or group.")
    ] = None,
    public: Annotated[
        bool, typer.Option("--public", help="Give only what is published: winners and blocks.")
    ] = False,
    out: Annotated[Path | None, _file("Write the awards that the gateway loads.")] = None,
    name: Annotated[str | None, typer.Option(help="The auction's name. --out needs it.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day delivery starts. --out needs it.")
    ] = None,
) -> "Report":
    """Clear a capacity auction: who wins, and why each other bid lost."""
    from gateway.cli.market import auction as job

    call = job.call(
        *(kind, max_price, reserve_price, quota_mw, emissions_cap_t, flexibility_threshold),
        *(cost_eur, max_blocks, min_offered_percent, max_group_percent),
    )
    delivery = job.delivery(name, start) if out else None
    return job.report(bids, curve, call, delivery, options, public=public)


@app.command()
@with_shared_options
def clock_auction(
    options: "ReadOptions",
    bids: Annotated[Path, _file("id,blocks,lowest_price_eur_per_mw_year.")],
    blocks: Annotated[int, typer.Option(min=1, metavar="N", help="How many are wanted.")],
    opening_price: Annotated[str, _number("In euros a MW and year.")],
    step: Annotated[str, _number("By how much the price falls in each round.")],
    block_mw: Annotated[str, _number("The size of a block.")] = "5",
) -> "Report":
    """Run the descending-price auction of interruptibility blocks."""
    from gateway.cli.market import clock_auction as job

    return job.report(bids, job.clock(blocks, opening_price, step), block_mw, options)


@app.command()
@with_shared_options
def financing(
    options: "ReadOptions",
    hours: Annotated[
        Path, _file("hour,coverage_index, and 2.0TD_mwh or the like for each tariff.")
    ],
    cost_eur: Annotated[str, _number("The service's expected cost.")],
    meter: Annotated[Path | None, _file("A consumer's load curve, to work out its charge.")] = None,
    tariff: Annotated[str | None, typer.Option(metavar="NAME", help="The consumer's.")] = None,
    k: Annotated[Path | None, _file("REE's K for the consumer. Without it, 1.", "--k")] = None,
    actual: Annotated[Path | None, _file("What was really consumed, like --hours.")] = None,
    actual_cost_eur: Annotated[str | None, _number("What the service really cost.")] = None,
    decimals: Annotated[
        int, typer.Option(min=1, max=15, metavar="N", help="Round prices, in euros a kWh.")
    ] = 15,
    periods: Annotated[
        Literal["1", "1,2", "1,2,3"], typer.Option(help="Those of 2.0TD that bear the cost.")
    ] = "1,2",
    at_busbars: Annotated[
        bool, typer.Option("--at-busbars", help="--hours and --actual include losses.")
    ] = False,
    year: Year = None,
    part_year: PartYear = False,
) -> "Report":
    """Unit prices by tariff and period, a consumer's charge, and the balance."""
    from gateway.cli.market import financing as job

    tables = job.DemandReader(options, year, at_busbars, part_year)
    pricing = job.pricing(cost_eur, actual_cost_eur, periods, decimals)
    return job.report(tables, hours, actual, pricing, job.consumer(meter, tariff, k))
