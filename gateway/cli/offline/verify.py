"""`relevo verify`: check one reduction against a meter file and a programme, with no server."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from gateway.cli.offline.verdicts import EXIT_CODES, TIME_HELP, crash_is_no_verdict
from gateway.cli.read_flags import ReadFlags, with_read_flags

_PROGRAMME = "Reading the programme"


@with_read_flags
def verify(
    flags: ReadFlags,
    meter: Annotated[Path, typer.Option(metavar="FILE", help="The site's meter file.")],
    programme: Annotated[Path, typer.Option(metavar="FILE", help="The programme, at busbars.")],
    start: Annotated[str, typer.Option(metavar="TIME", help=f"Start of the order: {TIME_HELP}")],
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
    with crash_is_no_verdict():
        from adapters.tables.options import PairOptions
        from gateway.cli.offline import verify_case, verify_report

        order = verify_case.parse_order(start, end, reduce_kw, netting=netting)
        site = verify_case.parse_site(tariff, loss_percent, contracted_kw)
        options = PairOptions(
            **flags,
            programme=[*(programme_option or ()), *([f"series={series}"] if series else ())],
        )
        outcome = verify_case.verify_files(order, site, meter, programme, k, options)
        if report:
            from gateway.cli.offline import verify_html

            verify_html.write(report, lang, outcome, meter, programme)
        if as_json:
            typer.echo(verify_report.as_json(outcome))
        else:
            typer.echo(verify_report.text(outcome))
    raise typer.Exit(EXIT_CODES[outcome.verification.verdict])
