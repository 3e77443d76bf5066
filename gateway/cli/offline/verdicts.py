"""What the commands that give a verdict share. It is light, so that they start fast."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from gateway.core.errors import RelevoError

TIME_HELP = "ISO 8601 with an offset, such as 2027-01-12T18:00+01:00."

EXIT_CODES = {"passed": 0, "failed": 1, "unverifiable": 3}
EXIT_CRASHED = 70  # EX_SOFTWARE
EXIT_CLOSED_PIPE = 141  # as if by SIGPIPE


@contextmanager
def crash_is_no_verdict() -> Iterator[None]:
    """Python exits 1 on a crash and Typer on a closed pipe, which a script would read as failed."""
    try:
        yield
    except RelevoError:
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # nothing left to flush
        raise typer.Exit(EXIT_CLOSED_PIPE) from None
    except Exception:  # noqa: BLE001
        traceback.print_exc()
        typer.echo("relevo: this is a fault in Relevo, and no verdict was reached.", err=True)
        raise typer.Exit(EXIT_CRASHED) from None
