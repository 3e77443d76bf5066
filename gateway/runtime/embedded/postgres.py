"""A private PostgreSQL on loopback, with TimescaleDB where the machine has it."""

import asyncio
import signal
from pathlib import Path

import asyncpg

from gateway.core.errors import UnavailableError
from gateway.core.messages import Message
from gateway.runtime.embedded.accounts import account_for
from gateway.runtime.embedded.files import new_password, read_if_present, write_private
from gateway.runtime.embedded.ports import LOOPBACK, remembered_port
from gateway.runtime.embedded.postgres_cluster import (
    DATABASE,
    USER,
    Cluster,
    major_version,
    reachable_path,
)
from gateway.runtime.embedded.process import ServerProcess
from gateway.runtime.embedded.programs import PostgresInstallation, Programs, find_postgres

_START_SECONDS = 900  # recovery from a crash may replay gigabytes of WAL
_FAST_SHUTDOWN = signal.SIGINT


class EmbeddedPostgres(ServerProcess):
    def __init__(self, directory: Path, programs: Programs = "auto") -> None:
        super().__init__("postgres", directory, _FAST_SHUTDOWN)
        self._programs = programs
        self._port = 0
        self._password = ""

    @property
    def url(self) -> str:
        """The superuser's URL. It is set by the first `start` and then stays."""
        return f"postgresql://{USER}:{self._password}@{LOOPBACK}:{self._port}/{DATABASE}"

    async def start(self) -> None:
        """Start the server, in place of any that was left on this directory."""
        async with self.starting():
            major = major_version(self.data)
            installation = await find_postgres(self._programs, major)
            cluster = Cluster(self.data, installation, account_for(self.data, "postgres"))
            await asyncio.to_thread(self._prepare, cluster, is_new=major is None)
            self._spawn(cluster)
            await self.wait_until_ready(self._accepts_connections, _START_SECONDS)
            await self._check_timescaledb(installation)

    def _prepare(self, cluster: Cluster, *, is_new: bool) -> None:
        password_file = self.directory / "password"
        if is_new:
            password_file.unlink(missing_ok=True)
            cluster.create()
        cluster.configure()
        if not read_if_present(password_file):
            password = self._password or new_password()
            cluster.set_password(password)
            write_private(password_file, f"{password}\n")
        self._password = read_if_present(password_file)
        self._port = self._port or remembered_port(self.directory / "port")

    def _spawn(self, cluster: Cluster) -> None:
        # On the command line, these are beyond the reach of ALTER SYSTEM.
        fixed = [
            f"--cluster_name={self.mark}",
            f"--listen_addresses={LOOPBACK}",
            f"--port={self._port}",
            "--unix_socket_directories=",
            "--fsync=on",
            "--synchronous_commit=on",
        ]
        program = str(cluster.installation.bin / "postgres")
        with reachable_path(cluster.data, cluster.account) as (path, options):
            self.spawn([program, "-D", path, *fixed], cluster.account, **options)

    async def _accepts_connections(self) -> bool:
        # Asking the lock file first keeps refused connections out of the log.
        if not read_if_present(self.data / "postmaster.pid").endswith("ready"):
            return False
        try:
            connection = await asyncpg.connect(self.url, ssl=False, timeout=10)
        except (OSError, asyncpg.CannotConnectNowError, asyncpg.PostgresConnectionError):
            return False
        except asyncpg.InvalidPasswordError as error:
            raise UnavailableError(
                "server_failed.password_refused", file=self.directory / "password"
            ) from error
        except asyncpg.PostgresError as error:
            raise self.failure(Message("runtime.server_refused", error=error)) from error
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
                data=self.data,
                version=version,
                major=installation.major,
                bin=installation.bin,
            )
