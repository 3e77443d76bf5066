"""Private files that are whole or absent after a crash."""

import os
import secrets
import tempfile
from pathlib import Path

from gateway.runtime.embedded.accounts import Account


def write_private(path: Path, text: str, owner: Account | None = None) -> None:
    """Replace a file by rename, with mode 600, and flush it to disk."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            if owner:
                os.fchown(descriptor, owner.uid, owner.gid)
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    sync_directory(path.parent)


def read_if_present(path: Path) -> str:
    """Give a file's text without its final newline, or nothing if there is no such file."""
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
