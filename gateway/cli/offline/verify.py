"""`relevo verify` and `relevo interruptibility verify`: a verdict from files, with no server."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

from gateway.cli.read_flags import ReadFlags, with_read_flags
from gateway.core.errors import RelevoError

_TIME_HELP = "ISO 8601 with an offset, such as 2027-01-12T18:00+01:00."

_EXIT_CODES = {"passed": 0, "failed": 1, "unverifiable": 3}
_EXIT_CRASHED = 70  # EX_SOFTWARE
_EXIT_CLOSED_PIPE = 141  # as if by SIGPIPE
_PROGRAMME = "Reading the programme"

interruptibility = typer.Typer(
    help="The interruptibility service, with no server.", no_args_is_help=True
)


@contextmanager
def _crash_is_no_verdict() -> Iterator[None]:
    """Keep a crash or a closed pipe from exiting 1, which a script would read as failed."""
    try:
        yield
    except RelevoError:
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # nothing left to flush
        raise typer.Exit(_EXIT_CLOSED_PIPE) from None
    except Exception:  # noqa: BLE001
        traceback.print_exc()
        typer.echo("relevo: this is a fault in Relevo, and no verdict was reached.", err=True)
        raise typer.Exit(_EXIT_CRASHED) from None


@with_read_flags
def verify(
    flags: ReadFlags,
    meter: Annotated[Path, typer.Option(metavar="FILE", help="The site's meter file.")],
    programme: Annotated[Path, typer.Option(metavar="FILE", help="The programme, at busbars.")],
    start: Annotated[str, typer.Option(metavar="TIME", help=f"Start of the order: {_TIME_HELP}")],
    end: Annotated[str, typer.Option(metavar="TIME", help="End of the order.")],
    reduce_kw: Annotated[str, typer.Option(metavar="N", help="The reduction ordered.")],
    tariff: Annotated[
        str | None, typer.Option(metavar="NAME", help="Gives the losses: 6.1TD, for example.")
    ] = None,
    loss_percent: Annotated[
        str | None, typer.Option(metavar="N", help="Losses up to busbars, instead of a tariff.")
    ] = None,
    contracted_kw: Annotated[
        str | None, typer.Option(metavar="N", help="Contracted power, to bound what is unknown.")
    ] = None,
    k: Annotated[
        Path | None, typer.Option("--k", metavar="FILE", help="REE's K file. Without it, K is 1.")
    ] = None,
    netting: Annotated[
        bool, typer.Option("--netting", help="Let one quarter-hour's surplus pay for another.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verification.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an evidence report, as HTML.")
    ] = None,
    lang: Annotated[Literal["en", "es"], typer.Option(help="The report's language.")] = "en",
    series: Annotated[
        str | None,
        typer.Option(
            metavar="CODE",
            help="The programming unit, of several in an XML file.",
            rich_help_panel=_PROGRAMME,
        ),
    ] = None,
    programme_option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A read option, such as unit=MW or sheet=Enero. Repeat it for more.",
            rich_help_panel=_PROGRAMME,
        ),
    ] = None,
) -> None:
    """Verify a reduction from files. Exits 0 passed, 1 failed, 2 bad input, 3 unverifiable."""
    with _crash_is_no_verdict():
        from adapters.tables.options import PairOptions
        from gateway.cli.offline import reduction

        order = reduction.parse_order(start, end, reduce_kw, netting=netting)
        site = reduction.parse_site(tariff, loss_percent, contracted_kw)
        options = PairOptions(
            **flags,
            programme=[*(programme_option or ()), *([f"series={series}"] if series else ())],
        )
        verified = reduction.verify_files(order, site, meter, programme, k, options)
        if report:
            from gateway.cli.offline import verify_html

            verify_html.write(report, lang, verified, meter, programme)
        typer.echo((reduction.as_json if as_json else reduction.text)(verified))
    raise typer.Exit(_EXIT_CODES[verified.verification.verdict])


@interruptibility.command("verify")
@with_read_flags
def verify_interruption(
    flags: ReadFlags,
    records: Annotated[
        Path, typer.Option(metavar="FILE", help="Five-minute records, such as start,end,kw.")
    ],
    start: Annotated[str, typer.Option(metavar="TIME", help=f"Start of the order: {_TIME_HELP}")],
    end: Annotated[str, typer.Option(metavar="TIME", help="End of the order.")],
    pmax_kw: Annotated[str, typer.Option(metavar="N", help="Pmax, the residual power.")],
    pa_kw: Annotated[str, typer.Option(metavar="N", help="Pa, the product's reference power.")],
    annual_fixed_eur: Annotated[
        str, typer.Option(metavar="N", help="The fixed pay (DCF) of the whole delivery period.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the verification.")] = False,
) -> None:
    """Verify an interruption. Exits 0 passed, 1 failed, 2 bad input, 3 unverifiable."""
    with _crash_is_no_verdict():
        from adapters.tables.options import RecordOptions
        from gateway.cli.offline import interruption

        order = interruption.parse_order(start, end, pmax_kw, pa_kw, annual_fixed_eur)
        verified = interruption.verify_file(order, records, RecordOptions(**flags))
        typer.echo((interruption.as_json if as_json else interruption.text)(verified))
    raise typer.Exit(_EXIT_CODES[verified.result.verdict])
