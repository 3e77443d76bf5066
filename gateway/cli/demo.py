"""`relevo demo`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli import file_options
from gateway.rules.errors import InvalidError


def demo(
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
    timezone: file_options.Timezone = None,
    label: file_options.Label = None,
    column: file_options.Column = None,
    unit: file_options.Unit = None,
    cups: file_options.Cups = None,
    decimal: file_options.DecimalMark = None,
    date_order: file_options.DateOrder = None,
    interval_minutes: file_options.IntervalMinutes = None,
    repeated_hour: file_options.RepeatedHour = None,
    sheet: file_options.Sheet = None,
) -> None:
    """Play a cold evening, or a whole year, on a private sandbox with simulated sites."""
    from adapters.files import ReadOptions
    from gateway.cli import demo_run

    described = (
        *(timezone, label, column, unit, cups),
        *(decimal, date_order, interval_minutes, repeated_hour),
    )
    if curve is None and (sheet or any(described)):
        raise InvalidError("bad_option", "The options for reading a meter file need --curve FILE.")
    if year and curve:
        raise InvalidError("bad_option", "--curve is for the evening. Leave it out, or --year.")
    options = ReadOptions(*described, sheet=sheet)
    loads = file_options.read_file(curve, demo_run.read_curve, options) if curve else None
    run = demo_run.Run(loads, data_dir, http_port, mqtt_port, then_exit, as_json, year)
    raise typer.Exit(run.to_the_end())
