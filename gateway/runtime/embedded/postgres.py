"""A private PostgreSQL on loopback, with TimescaleDB where the machine has it."""

import asyncio
import signal
from pathlib import Path

import asyncpg

from gateway.core.errors import UnavailableError
from gateway.runtime.embedded.accounts import account_for
from gateway.runtime.embedded.files import new_password, read_if_present, write_private
from gateway.runtime.embedded.ports import LOOPBACK, remembered_port
from gateway.runtime.embedded.postgres_cluster import (
    DATABASE,
    USER,
    Cluster,
    major_version,
    reaching,
)
from gateway.runtime.embedded.process import ServerProcess
from gateway.runtime.embedded.programs import PostgresInstallation, Programs, find_postgres

_START_SECONDS = 900  # recovery from a crash may replay gigabytes of WAL
_FAST_SHUTDOWN = signal.SIGINT


class EmbeddedPostgres:
    def __init__(self, directory: Path, programs: Programs = "auto") -> None:
        self._process = ServerProcess("postgres", directory, _FAST_SHUTDOWN)
        self._programs = programs
        self._port = 0
        self._password = ""

    @property
    def url(self) -> str:
        """Where to connect, as a superuser. It is set by the first `start` and then stays."""
        return f"postgresql://{USER}:{self._password}@{LOOPBACK}:{self._port}/{DATABASE}"

    @property
    def pid(self) -> int | None:
        """The postmaster's process id, while it runs."""
        return self._process.pid

    async def start(self) -> None:
        """Start the server, in place of any that was left on this directory."""
        try:
            with self._process.explaining_errors():
                await self._start()
        except BaseException:
            await self.stop()
            raise

    async def stop(self) -> None:
        await self._process.stop()

    async def wait(self) -> None:
        """Return when the server has died or been stopped."""
        await self._process.wait()

    async def _start(self) -> None:
        await self._process.claim()
        data = self._process.data
        major = major_version(data)
        installation = await find_postgres(self._programs, major)
        cluster = Cluster(data, installation, account_for(data, "postgres"))
        await asyncio.to_thread(self._prepare, cluster, is_new=major is None)
        self._spawn(cluster)
        await self._process.until(self._accepts_connections, _START_SECONDS)
        await self._check_timescaledb(installation)

    def _prepare(self, cluster: Cluster, *, is_new: bool) -> None:
        password_file = self._process.directory / "password"
        if is_new:
            password_file.unlink(missing_ok=True)
            cluster.create()
        cluster.configure()
        if not read_if_present(password_file):
            password = self._password or new_password()
            cluster.set_password(password)
            write_private(password_file, f"{password}\n")
        self._password = read_if_present(password_file)
        self._port = self._port or remembered_port(self._process.directory / "port")

    def _spawn(self, cluster: Cluster) -> None:
        # On the command line, these are beyond the reach of ALTER SYSTEM.
        fixed = [
            f"--cluster_name={self._process.mark}",
            f"--listen_addresses={LOOPBACK}",
            f"--port={self._port}",
            "--unix_socket_directories=",
            "--fsync=on",
            "--synchronous_commit=on",
        ]
        program = str(cluster.installation.bin / "postgres")
        with reaching(cluster.data, cluster.account) as (path, options):
            self._process.spawn([program, "-D", path, *fixed], cluster.account, **options)

    async def _accepts_connections(self) -> bool:
        # Asking the lock file first keeps refused connections out of the log.
        if not read_if_present(self._process.data / "postmaster.pid").endswith("ready"):
            return False
        try:
            connection = await asyncpg.connect(self.url, ssl=False, timeout=10)
        except (OSError, asyncpg.CannotConnectNowError, asyncpg.PostgresConnectionError):
            return False
        except asyncpg.InvalidPasswordError as error:
            raise UnavailableError(
                "server_failed",
                f"The database refuses the password in {self._process.directory / 'password'}. "
                "Delete that file, and Relevo will set a new one.",
            ) from error
        except asyncpg.PostgresError as error:
            raise self._process.failure(f"refused a connection: {error}") from error
        await connection.close()
        return True

    async def _check_timescaledb(self, installation: PostgresInstallation) -> None:
        if installation.has_timescaledb:
            return
        connection = await asyncpg.connect(self.url, ssl=False)
        try:
            version = await connection.fetchval(
                "SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'"
            )
        finally:
            await connection.close()
        if version:
            raise UnavailableError(
                "timescaledb_missing",
                f"The database in {self._process.data} uses TimescaleDB {version}, which the "
                f"PostgreSQL {installation.major} in {installation.bin} does not have. "
                "Install it (on Debian, with scripts/install-timescaledb).",
            )
