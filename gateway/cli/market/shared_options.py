"""The options that every market command takes: how to read its tables, and what to write."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from gateway.cli.market.report import Report

_READING, _WRITING = "Reading the tables", "Output"
_READ_OPTIONS = {
    "timezone": ("ZONE", "Zone of times with no offset. By default, Europe/Madrid."),
    "label": ("start|end", "What a single time column marks."),
    "decimal": ("point|comma", "The decimal mark."),
    "date_order": ("dmy|mdy", "Day first or month first."),
    "repeated_hour": ("file-order", "For the repeated hour, if rows are in no order."),
    "sheet": ("NAME", "The sheet, of several in a workbook."),
}
_FILES = {
    "xlsx": "Also write every table to a workbook.",
    "chart": "Also write a chart, as an HTML page.",
}


def with_shared_options(command: Callable[..., "Report"]) -> Callable[..., None]:
    """Give a command its first argument, the read options, and deliver the report that it makes."""

    def run(*, as_json: bool, xlsx: Path | None, chart: Path | None, **given: Any) -> None:
        from adapters.files import ReadOptions
        from gateway.cli.market import delivery

        options = ReadOptions(**{name: given.pop(name) for name in _READ_OPTIONS})
        outputs = delivery.Outputs(as_json, xlsx, chart, given.get("out"))
        outputs.require_apart(value for name, value in given.items() if name != "out")
        delivery.deliver(command(options, **given), outputs)

    def keyword(name: str, kind: Any, default: Any, *flag: str, **how: Any) -> inspect.Parameter:
        annotation = Annotated[kind, typer.Option(*flag, **how)]
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
        )

    parameters = [
        *list(inspect.signature(command).parameters.values())[1:],
        keyword("as_json", bool, False, "--json", help="Print JSON.", rich_help_panel=_WRITING),
        *(
            keyword(name, Path | None, None, metavar="FILE", help=text, rich_help_panel=_WRITING)
            for name, text in _FILES.items()
        ),
        *(
            keyword(name, str | None, None, metavar=metavar, help=text, rich_help_panel=_READING)
            for name, (metavar, text) in _READ_OPTIONS.items()
        ),
    ]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    return run
