"""The flags that say how to read a file, declared once for every command that reads one."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

# As given, by the names of `ReadOptions`. A command builds that itself, since it is slow to import.
ReadFlags = Mapping[str, Any]

FLAGS = {
    "timezone": ("ZONE", "Zone of times with no offset. By default, Europe/Madrid."),
    "label": ("start|end", "What a single time column marks."),
    "column": ("NAME", "Header of the column of values."),
    "unit": ("NAME", "Wh, kWh, MWh, W, kW or MW."),
    "cups": ("CODE", "The supply point to read, of several."),
    "decimal": ("point|comma", "The decimal mark."),
    "date_order": ("dmy|mdy", "Day first or month first."),
    "interval_minutes": ("N", "Length of each row, with a single time column."),
    "repeated_hour": ("file-order|skip", "For the repeated hour, if rows are in no order."),
    "sheet": ("NAME", "The sheet, of several in a workbook."),
    "flow": ("import|export", "The energy drawn, by default, or that delivered."),
    "cumulative": ("true|false", "Whether the values are a counter, which only rises."),
}


def with_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags of a meter file to a command, which gets them as its first argument."""

    def run(**given: Any) -> None:
        command({name: given.pop(name) for name in FLAGS}, **given)

    _, *own = inspect.signature(command).parameters.values()
    return described_as(command, run, [*own, *text_flags(FLAGS, "Reading the meter file")])


def text_flags(flags: Mapping[str, tuple[str, str]], panel: str) -> list[inspect.Parameter]:
    return [
        flag(name, str | None, None, metavar=metavar, help=text, rich_help_panel=panel)
        for name, (metavar, text) in flags.items()
    ]


def flag(name: str, kind: Any, default: Any, *spelling: str, **how: Any) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*spelling, **how)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def described_as(
    command: Callable[..., object], run: Callable[..., None], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    """Show `run` to Typer with the command's name and help, and with these flags."""
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    return run
