"""The files of a PostgreSQL cluster, and the work done on them while no server runs."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from gateway.core.errors import UnavailableError
from gateway.runtime.embedded.accounts import SystemAccount
from gateway.runtime.embedded.files import read_if_present, sync_directory, write_private
from gateway.runtime.embedded.ports import LOOPBACK
from gateway.runtime.embedded.process import launch_options
from gateway.runtime.embedded.programs import PostgresInstallation

USER = "relevo"
DATABASE = "relevo"

_SETTINGS = {
    "max_connections": "200",
    "max_locks_per_transaction": "256",  # a query locks each chunk that it reads
    "work_mem": "16MB",
    "maintenance_work_mem": "128MB",
    "max_wal_size": "4GB",
    "checkpoint_timeout": "10min",
    "random_page_cost": "1.1",
    "jit": "off",
    "timezone": "UTC",
    "log_timezone": "UTC",
    "log_checkpoints": "off",
}
_TIMESCALEDB_SETTINGS = {
    "shared_preload_libraries": "timescaledb",
    "timescaledb.telemetry_level": "off",
}
_LEAST_BUFFER_BYTES = 256 * 2**20
_MOST_BUFFER_BYTES = 2 * 2**30  # holds the live chunk's index for 100,000 sites
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_HEADER = "# Relevo writes this file at every start. Change settings with ALTER SYSTEM.\n"


def major_version(data: Path) -> int | None:
    """Return the major version that made a cluster, or None if there is no cluster yet."""
    if not data.exists() or not any(data.iterdir()):
        return None
    version = read_if_present(data / "PG_VERSION")
    if not version.isdecimal():
        raise UnavailableError("data_dir_damaged", data=data)
    return int(version)


def _buffer_bytes() -> int:
    """Return a quarter of the machine's or container's memory. Only what is used is taken."""
    limits = [read_if_present(Path(name)) for name in _MEMORY_LIMITS]
    memory: int = min([psutil.virtual_memory().total, *(int(n) for n in limits if n.isdecimal())])
    return min(max(memory // 4, _LEAST_BUFFER_BYTES), _MOST_BUFFER_BYTES)


@contextmanager
def reachable_path(
    data: Path, account: SystemAccount | None
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Return a path by which the account can reach `data`, and the Popen options that it needs.

    A directory above may be closed to the account, as root's home is. An inherited descriptor
    leads straight to `data` through /proc, needs no capability, and opens nothing else.
    """
    if account is None or not Path("/proc/self/fd").is_dir():
        yield str(data), {"cwd": "/"}
        return
    descriptor = os.open(data, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}", {"cwd": "/", "pass_fds": [descriptor]}
    finally:
        os.close(descriptor)


@dataclass(frozen=True, slots=True)
class Cluster:
    data: Path
    installation: PostgresInstallation
    account: SystemAccount | None

    def create(self) -> None:
        """Make the cluster aside and rename it, so that an interrupted start leaves no half."""
        for abandoned in self.data.parent.glob(".initdb-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        draft = Path(tempfile.mkdtemp(dir=self.data.parent, prefix=".initdb-"))
        if self.account:
            self.account.take(draft)
        self._run(
            draft,
            "initdb",
            [f"--username={USER}", "--auth=reject", "--encoding=UTF8", "--locale=C"],
        )
        self._execute(draft, f"CREATE DATABASE {DATABASE}")
        draft.replace(self.data)
        sync_directory(self.data.parent)

    def configure(self) -> None:
        if self.account:
            self.account.take(self.data)
        self.data.chmod(0o700)
        settings = _SETTINGS | (_TIMESCALEDB_SETTINGS if self.installation.has_timescaledb else {})
        settings["shared_buffers"] = f"{_buffer_bytes() // 2**20}MB"
        lines = "".join(f"{name} = '{value}'\n" for name, value in settings.items())
        write_private(self.data / "postgresql.conf", _HEADER + lines, self.account)
        rule = f"host all all {LOOPBACK}/32 scram-sha-256\n"
        write_private(self.data / "pg_hba.conf", rule, self.account)
        self._remove_stale_lock()

    def set_password(self, password: str) -> None:
        self._execute(self.data, f"ALTER ROLE {USER} PASSWORD '{password}'")

    def _remove_stale_lock(self) -> None:
        """Remove a dead server's lock: PostgreSQL takes any process with its id for a live one."""
        lock = self.data / "postmaster.pid"
        with suppress(ValueError, psutil.NoSuchProcess):
            holder = psutil.Process(abs(int(read_if_present(lock).partition("\n")[0])))
            if holder.name() == "postgres" and holder.status() != psutil.STATUS_ZOMBIE:
                return
        lock.unlink(missing_ok=True)

    def _execute(self, data: Path, statement: str) -> None:
        options = ["--exit_on_error=on", "--log_min_error_statement=panic", "postgres"]
        self._run(data, "postgres", ["--single", *options], f"{statement}\n")

    def _run(self, data: Path, program: str, arguments: list[str], stdin: str = "") -> None:
        with reachable_path(data, self.account) as (path, reach):
            options = reach | launch_options(self.account)
            options["env"]["PGDATA"] = path
            done = subprocess.run(
                [self.installation.bin / program, *arguments],
                input=stdin,
                capture_output=True,
                text=True,
                errors="replace",
                check=False,
                **options,
            )
        if done.returncode:
            raise UnavailableError(
                "server_failed.database_not_prepared",
                data=self.data,
                stderr=done.stderr.strip()[-1000:],
            )
