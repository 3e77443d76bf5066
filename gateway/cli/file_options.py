"""The options that describe a meter file, shared by every command that reads one."""

import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from gateway.rules.errors import InvalidError

if TYPE_CHECKING:
    from adapters.files import ReadOptions

T = TypeVar("T")


def _option(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the meter file")


Timezone = Annotated[
    str | None, _option("ZONE", "Zone of times with no offset. By default, Europe/Madrid.")
]
Label = Annotated[str | None, _option("start|end", "What a single time column marks.")]
Column = Annotated[str | None, _option("NAME", "Header of the column of values.")]
Unit = Annotated[str | None, _option("NAME", "Wh, kWh, MWh, W, kW or MW.")]
Cups = Annotated[str | None, _option("CODE", "The supply point to read, of several.")]
DecimalMark = Annotated[str | None, _option("point|comma", "The decimal mark.")]
DateOrder = Annotated[str | None, _option("dmy|mdy", "Day first or month first.")]
IntervalMinutes = Annotated[
    str | None, _option("N", "Length of each row, with a single time column.")
]
RepeatedHour = Annotated[
    str | None, _option("file-order|skip", "For the repeated hour, if rows are in no order.")
]


def read_file(path: Path, reader: Callable[[bytes, "ReadOptions"], T], options: "ReadOptions") -> T:
    """Run a reader on a file, or on standard input for `-`. Its errors name the file."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise InvalidError("unreadable_file", f"{path}: {error.strerror}.") from None
    gc.disable()  # a reader makes many objects and no cycles: collecting only slows it
    try:
        return reader(data, options)
    except InvalidError as error:
        raise _in_file(path, error) from None
    finally:
        gc.freeze()
        gc.enable()


def _in_file(path: Path, error: InvalidError) -> InvalidError:
    from adapters.files.findings import MAX_LISTED, describe

    lines = [f"{path}: {error.detail}", *map(describe, error.faults[1:MAX_LISTED])]
    return InvalidError(error.code, "\n  ".join(lines), faults=error.faults, **error.facts)
