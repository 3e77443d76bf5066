"""The data directory: its lock, and the files through which programs find a running Relevo."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gateway.core.errors import UnavailableError
from gateway.runtime.embedded.files import read_if_present, write_private


@dataclass(frozen=True, slots=True)
class DataDir:
    path: Path

    @property
    def connection_file(self) -> Path:
        return self.path / "connection.json"

    @property
    def token_file(self) -> Path:
        return self.path / "admin-token"

    @property
    def password_file(self) -> Path:
        """The password that the console's first user was given."""
        return self.path / "admin-password"

    @property
    def metrics(self) -> Path:
        """Where the processes of one `serve` keep their counters."""
        return self.path / "metrics"

    def announce(self, **connection: object) -> None:
        write_private(self.connection_file, json.dumps(connection, indent=2) + "\n")


@contextmanager
def claim(path: Path) -> Iterator[DataDir]:
    """Hold the directory for one `serve`. The system frees the lock however that ends."""
    directory = DataDir(path.absolute())
    lock_file = directory.path / "serve.lock"
    try:
        directory.path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise UnavailableError(
            "data_dir_unusable.cannot_use", path=path, strerror=error.strerror
        ) from error
    with os.fdopen(descriptor, "r+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UnavailableError(
                "data_dir_in_use.another_serve", pid=read_if_present(lock_file), path=path
            ) from None
        os.register_at_fork(after_in_child=lock.close)  # a hung worker must not keep the lock
        lock.truncate()
        print(os.getpid(), file=lock, flush=True)
        directory.connection_file.unlink(missing_ok=True)
        shutil.rmtree(directory.metrics, ignore_errors=True)
        directory.metrics.mkdir(exist_ok=True)
        try:
            yield directory
        finally:
            directory.connection_file.unlink(missing_ok=True)
