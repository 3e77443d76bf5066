"""A private `relevo serve --sandbox`, in a child process that does not outlive its parent."""

import asyncio
import json
import os
import re
import sys
import tempfile
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from gateway.core.errors import InvalidError
from simulators.client import GatewayAccess, SimulationError

_LOG = "serve.log"
_LAST_LINES = 10


@dataclass(frozen=True, slots=True)
class Sandbox:
    directory: Path
    connection: GatewayAccess
    pid: int  # of `serve`

    @property
    def admin_password(self) -> str:
        return (self.directory / "admin-password").read_text().strip()

    async def log_in(self, browser: httpx.AsyncClient) -> None:
        """Log in to the console as its first admin."""
        (csrf,) = re.findall(r'name="csrf" value="(\w+)"', (await browser.get("/login")).text)
        form = {"name": "admin", "password": self.admin_password, "csrf": csrf}
        await browser.post("/login", data=form)

    @property
    def database_url(self) -> str:
        return str(json.loads((self.directory / "connection.json").read_text())["database_url"])


@asynccontextmanager
async def start(
    data_dir: Path | None = None, http_port: int = 0, mqtt_port: int = 0, flags: Sequence[str] = ()
) -> AsyncIterator[Sandbox]:
    """Run a sandbox, in a temporary data directory unless given one."""
    with _directory(data_dir) as directory, (directory / _LOG).open("wb") as log:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "gateway.cli", "serve", "--sandbox", "--stop-with-stdin"),
            *("--config", os.devnull, "--data-dir", str(directory)),
            *("--http-port", str(http_port), "--mqtt-port", str(mqtt_port), *flags),
            stdin=asyncio.subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=isolated(os.environ),
            start_new_session=True,  # on Ctrl-C, the simulators must stop before it does
        )
        assert process.stdin is not None
        try:
            yield Sandbox(directory, await _until_ready(process, directory), process.pid)
        finally:
            process.stdin.close()
            await _until_ended(process)


def isolated(environment: Mapping[str, str]) -> dict[str, str]:
    """Drop Relevo's settings, which may name a live database or broker."""
    return {
        name: value
        for name, value in environment.items()
        if not name.upper().startswith("RELEVO_") or name.upper() == "RELEVO_PROGRAMS"
    }


@contextmanager
def _directory(given: Path | None) -> Iterator[Path]:
    if given is None:
        with tempfile.TemporaryDirectory(prefix="relevo-sandbox-") as temporary:
            Path(temporary).chmod(0o711)  # under root, the servers run as other users
            yield Path(temporary)
        return
    try:
        given.mkdir(parents=True, exist_ok=True)
        if any(given.iterdir()):
            raise InvalidError("data_dir_not_empty", given=given)
        (given / _LOG).touch(0o600)
    except OSError as error:
        raise InvalidError(
            "data_dir_unusable.cannot_use", path=given, strerror=error.strerror
        ) from None
    yield given.absolute()


async def _until_ready(process: asyncio.subprocess.Process, directory: Path) -> GatewayAccess:
    announcement = directory / "connection.json"
    while not announcement.exists():
        if process.returncode is not None:
            log = (directory / _LOG).read_text(errors="replace")
            _, is_explained, cause = log.rpartition("relevo: ")
            said = cause.strip() if is_explained else "\n".join(log.splitlines()[-_LAST_LINES:])
            raise SimulationError("no_sandbox", said=said)
        await asyncio.sleep(0.02)
    return GatewayAccess.read(announcement)


async def _until_ended(process: asyncio.subprocess.Process) -> None:
    """Wait even if cancelled: the directory must stay until its servers have stopped."""
    try:
        await process.wait()
    except asyncio.CancelledError:
        await process.wait()
        raise
