"""Private files that are whole or absent after a crash."""

import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from gateway.runtime.embedded.accounts import SystemAccount


@contextmanager
def replacing(path: Path, last_check: Callable[[], None] = lambda: None) -> Iterator[IO[bytes]]:
    """Open a draft of mode 600, which takes the name only once it is whole and on disk."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        last_check()
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    sync_directory(path.parent)


def write_private(path: Path, text: str, owner: SystemAccount | None = None) -> None:
    with replacing(path) as file:
        file.write(text.encode())
        if owner:
            os.fchown(file.fileno(), owner.uid, owner.gid)


def read_if_present(path: Path) -> str:
    """Return a file's text without its final newline, or nothing if there is no such file."""
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except FileNotFoundError:
        return ""


def sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def new_password() -> str:
    """Make a password that needs no quoting in a URL, in SQL or on a command line."""
    return secrets.token_hex(24)
