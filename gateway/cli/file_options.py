"""The options that describe a meter file, shared by every command that reads one."""

import gc
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from gateway.rules.errors import InvalidError
from gateway.rules.periods import ALWAYS, Period

if TYPE_CHECKING:
    from adapters.files import MeterFile, ReadOptions

T = TypeVar("T")

_BAR_AFTER_SECONDS = 0.5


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
Sheet = Annotated[str | None, _option("NAME", "The sheet, of several in a workbook.")]
RepeatedHour = Annotated[
    str | None, _option("file-order|skip", "For the repeated hour, if rows are in no order.")
]


def read_file(path: Path, reader: Callable[[bytes, "ReadOptions"], T], options: "ReadOptions") -> T:
    """Run a reader on a file, or on standard input for `-`. Its errors name the file."""
    with naming(path):
        return reader(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes(), options)


def read_meter_file(path: Path, options: "ReadOptions", within: Period = ALWAYS) -> "MeterFile":
    """As `read_file`, but as a stream, and with a progress bar on a terminal."""
    from adapters.files import read_meter

    with naming(path), ExitStack() as stack:
        source = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if not source.seekable() or source.tell():
            pipe, source = source, stack.enter_context(TemporaryFile())
            shutil.copyfileobj(pipe, source)
        return read_meter(source, options, within, _bar(stack))


def _bar(stack: ExitStack) -> Callable[[float], None]:
    """Give a function that shows progress, once reading has proved slow."""
    if not sys.stderr.isatty():
        return lambda _: None
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, started = bar.add_task("Reading", total=1), time.monotonic()

    def show(share: float) -> None:
        bar.update(task, completed=share)
        if not bar.live.is_started and time.monotonic() - started > _BAR_AFTER_SECONDS:
            stack.enter_context(bar)

    return show


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Around the reading of a file: its errors name it."""
    gc.disable()  # a reader makes many objects and no cycles: collecting only slows it
    try:
        yield
    except OSError as error:
        raise InvalidError("unreadable_file", f"{path}: {error.strerror}.") from None
    except InvalidError as error:
        raise _in_file(path, error) from None
    finally:
        gc.freeze()
        gc.enable()


def _in_file(path: Path, error: InvalidError) -> InvalidError:
    from adapters.files.findings import MAX_LISTED, describe

    lines = [f"{path}: {error.detail}", *map(describe, error.faults[1:MAX_LISTED])]
    return InvalidError(error.code, "\n  ".join(lines), faults=error.faults, **error.facts)
