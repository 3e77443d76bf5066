"""The unprivileged account that a server runs as when Relevo itself is root."""

import os
import pwd
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.core.errors import UnavailableError


@dataclass(frozen=True, slots=True)
class SystemAccount:
    uid: int
    gid: int

    def take(self, directory: Path) -> None:
        """Make a directory and all in it this account's; the top last, to mark the work done."""
        if directory.stat().st_uid == self.uid:
            return
        for path in (*directory.rglob("*"), directory):
            os.chown(path, self.uid, self.gid, follow_symlinks=False)


def is_root() -> bool:
    return os.geteuid() == 0


def account_for(data: Path, program: str) -> SystemAccount | None:
    """Choose the account for a server, or None to stay as we are.

    Data that already has an unprivileged owner keeps it.
    """
    if not is_root():
        return None
    with suppress(FileNotFoundError, KeyError):
        owner = pwd.getpwuid(data.stat().st_uid)
        if owner.pw_uid != 0:
            return SystemAccount(owner.pw_uid, owner.pw_gid)
    for name in ("relevo", program, "nobody"):
        with suppress(KeyError):
            user = pwd.getpwnam(name)
            return SystemAccount(user.pw_uid, user.pw_gid)
    raise UnavailableError("no_account", program=program)


def is_open_to_all(path: Path) -> bool:
    """Say whether any account could reach this path, as far as it exists."""
    real = path.resolve()
    return all(
        step.stat().st_mode & stat.S_IXOTH for step in (real, *real.parents) if step.exists()
    )
