"""`relevo interruptibility verify`: check one interruption against its records, with no server."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.offline.verdicts import EXIT_CODES, TIME_HELP, crash_is_no_verdict
from gateway.cli.read_flags import ReadFlags, with_read_flags

app = typer.Typer(help="The interruptibility service, with no server.", no_args_is_help=True)


@app.command()
@with_read_flags
def verify(
    flags: ReadFlags,
    records: Annotated[
        Path, typer.Option(metavar="FILE", help="Five-minute records, such as start,end,kw.")
    ],
    start: Annotated[str, typer.Option(metavar="TIME", help=f"Start of the order: {TIME_HELP}")],
    end: Annotated[str, typer.Option(metavar="TIME", help="End of the order.")],
    pmax_kw: Annotated[str, typer.Option(metavar="N", help="Pmax, the residual power.")],
    pa_kw: Annotated[str, typer.Option(metavar="N", help="Pa, the product's reference power.")],
    annual_fixed_eur: Annotated[
        str, typer.Option(metavar="N", help="The fixed pay (DCF) of the whole delivery period.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the verification.")] = False,
) -> None:
    """Verify an interruption. Exits 0 passed, 1 failed, 2 bad input, 3 unverifiable."""
    with crash_is_no_verdict():
        from adapters.tables.options import RecordOptions
        from gateway.cli.offline import interruption_case, interruption_report

        order = interruption_case.parse_order(start, end, pmax_kw, pa_kw, annual_fixed_eur)
        options = RecordOptions(**flags)
        outcome = interruption_case.verify_file(order, records, options)
        typer.echo((interruption_report.as_json if as_json else interruption_report.text)(outcome))
    raise typer.Exit(EXIT_CODES[outcome.result.verdict])
