"""What the commands that write a report after a long run have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway.core.errors import InvalidError

EXIT_INTERRUPTED = 130


@contextmanager
def explaining_write(option: str, file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidError(
            "bad_option.cannot_write", option=option, file=file, strerror=error.strerror
        ) from None
