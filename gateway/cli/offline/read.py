"""`relevo read`: show how a meter file is read, or turn it into the plain file."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli import files
from gateway.cli.read_flags import ReadFlags, with_read_flags
from gateway.core.errors import InvalidError


@with_read_flags
def read(
    flags: ReadFlags,
    file: Annotated[Path, typer.Argument(help="A meter file, or - for standard input.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print a summary as JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the plain meter file.")] = False,
) -> None:
    """Read a meter file, and say how it was read and what it holds."""
    import json

    from adapters.files.meters.meter import write_meter
    from adapters.tables.findings import describe
    from adapters.tables.options import ReadOptions
    from gateway.cli.offline import read_report

    if as_json and as_csv:
        raise InvalidError("bad_option.json_or_csv")
    options = ReadOptions(**flags)
    meter = files.read_meter_file(file, options)
    if as_json:
        typer.echo(json.dumps(read_report.document(meter), indent=2))
    elif as_csv:
        plain = write_meter(meter.single(), meter.zone)
        for warning in (*meter.warnings, *map(describe, meter.bad_rows)):
            typer.echo(f"relevo: warning: {warning}", err=True)
        typer.echo(plain, nl=False)
    else:
        typer.echo(read_report.text(meter))
