"""Reading and writing the files that a command is given, with errors that name them."""

import gc
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, TypeVar

from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period

if TYPE_CHECKING:
    from adapters.files.meters.meter_file import MeterFile
    from adapters.tables.options import ReadOptions

T = TypeVar("T")

_BAR_AFTER_SECONDS = 0.5


def read_file(path: Path, reader: Callable[[bytes, "ReadOptions"], T], options: "ReadOptions") -> T:
    """Run a reader on a file, or on standard input for `-`. Its errors name the file."""
    with errors_naming(path):
        return reader(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes(), options)


def read_meter_file(path: Path, options: "ReadOptions", within: Period = ALWAYS) -> "MeterFile":
    """Read a meter file as a stream, with a progress bar on a terminal."""
    from adapters.files.meters.meter import read_meter

    with errors_naming(path), ExitStack() as stack:
        source = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if not source.seekable() or source.tell():
            pipe, source = source, stack.enter_context(TemporaryFile())
            shutil.copyfileobj(pipe, source)
        return read_meter(source, replace(options, filename=path.name), within, _bar(stack))


def _bar(stack: ExitStack) -> Callable[[float], None]:
    """Return a function that shows progress, once reading has proved slow."""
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
def errors_naming(path: Path) -> Iterator[None]:
    """Add a file's path to any error raised while it is read."""
    gc.disable()  # a reader makes many objects and no cycles: collecting only slows it
    try:
        yield
    except OSError as error:
        raise InvalidError("unreadable_file.path", path=path, cause=error.strerror) from None
    except InvalidError as error:
        raise _in_file(path, error) from None
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def explaining_write(option: str, file: Path) -> Iterator[None]:
    """Turn a failure to write `file` into an error that names it and its option."""
    try:
        yield
    except OSError as error:
        raise InvalidError(
            "bad_option.cannot_write", option=option, file=file, strerror=error.strerror
        ) from None


def _in_file(path: Path, error: InvalidError) -> InvalidError:
    from adapters.tables.findings import MAX_LISTED, describe, reworded

    lines = [error.message, *map(describe, error.faults[1:MAX_LISTED])]
    return reworded(error, Message("files.refused_path", path=path, lines=lines))
