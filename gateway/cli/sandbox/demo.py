"""`relevo demo`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli import files
from gateway.cli.read_flags import ReadFlags, with_read_flags
from gateway.core.errors import InvalidError


@with_read_flags
def demo(
    flags: ReadFlags,
    curve: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A meter file for the loads to follow.")
    ] = None,
    year: Annotated[bool, typer.Option("--year", help="Play and settle a whole year.")] = False,
    then_exit: Annotated[bool, typer.Option("--exit", help="Stop after the results.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    data_dir: Annotated[
        Path | None,
        typer.Option(help="A new directory to keep the sandbox in.", show_default="temporary"),
    ] = None,
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = 0,
    mqtt_port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = 0,
) -> None:
    """Play a cold evening, or a whole year, on a private sandbox with simulated sites."""
    from adapters.tables.options import ReadOptions
    from gateway.cli.sandbox import demo_run

    if curve is None and any(flags.values()):
        raise InvalidError("bad_option.needs_curve")
    if year and curve:
        raise InvalidError("bad_option.curve_with_year")
    options = ReadOptions(**flags)
    loads = files.read_file(curve, demo_run.read_curve, options) if curve else None
    run = demo_run.DemoRun(loads, data_dir, http_port, mqtt_port, then_exit, as_json, year)
    raise typer.Exit(run.to_the_end())
