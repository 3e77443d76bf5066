"""`relevo bench`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.core.errors import InvalidError

_PARTS = (
    "ingest,backlog,fleet,shift,interruption,planning,priority,scaling,storage,memory,reconnect"
)


def bench(
    only: Annotated[
        str, typer.Option(metavar="PARTS", help="The parts to run, with commas.")
    ] = _PARTS,
    sites: Annotated[int, typer.Option(min=100, max=10**6, help="The fleet's sites.")] = 100_000,
    ordered_sites: Annotated[
        int | None, typer.Option(min=50, help="Those under an order.", show_default="a tenth")
    ] = None,
    interrupted_sites: Annotated[
        int, typer.Option(min=1, max=1000, help="The sites of each option A order.")
    ] = 200,
    logins: Annotated[
        int, typer.Option(min=0, max=20_000, help="Sites with a connection of their own.")
    ] = 1000,
    minutes: Annotated[
        float, typer.Option(min=0.05, max=45, help="How long the fleet reports.")
    ] = 1,
    messages: Annotated[
        int, typer.Option(min=100, max=2 * 10**6, help="The size of each load.")
    ] = 200_000,
    units: Annotated[int, typer.Option(min=4, max=10_000, help="For planning.")] = 2000,
    scaling_sites: Annotated[
        int, typer.Option(min=50, max=2000, help="For scaling: the smaller fleet.")
    ] = 200,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not the table.")] = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the JSON here.")
    ] = None,
) -> None:
    """Measure Relevo against its speed targets, on private sandboxes over loopback."""
    from gateway.cli.sandbox import bench_run

    names = dict.fromkeys(name.strip() for name in only.split(","))
    parts = list(bench_run.PARTS)
    if unknown := [name for name in names if name not in parts]:
        raise InvalidError("bad_option.unknown_part", unknown=unknown[0], parts=parts)
    ordered_sites = ordered_sites or max(50, sites // 10)
    if ordered_sites > sites:
        raise InvalidError("bad_option.ordered_sites", sites=sites)
    sizes = {
        "sites": sites,
        "ordered_sites": ordered_sites,
        "interrupted_sites": interrupted_sites,
        "logins": min(logins, sites),
        "seconds": minutes * 60,
        "messages": messages,
        "units": units,
        "scaling_sites": scaling_sites,
    }
    raise typer.Exit(bench_run.run(list(names), sizes, output, as_json=as_json))
