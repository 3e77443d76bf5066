"""Where the servers' programs come from: this machine, else conda-forge."""

import asyncio
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import structlog

from gateway.core.errors import UnavailableError
from gateway.core.messages import Message
from gateway.runtime.embedded import conda_forge
from gateway.runtime.embedded.accounts import is_open_to_all, is_root

Programs = Literal["auto", "fetch"]

OLDEST_POSTGRES = 15
_FETCHED_POSTGRES = 17
_SYSTEM_CACHE = Path("/var/cache/relevo")
_USUAL_PLACES = (
    "usr/lib/postgresql/*/bin",
    "usr/pgsql-*/bin",
    "usr/local/sbin",
    "usr/sbin",
)

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class PostgresInstallation:
    bin: Path
    major: int
    has_timescaledb: bool


async def find_postgres(programs: Programs, major: int | None) -> PostgresInstallation:
    """Find PostgreSQL of the given major version, or else the best one for new data."""
    if programs == "auto":
        usable = [
            found
            for found in await asyncio.to_thread(_postgres_installations)
            if found.major >= OLDEST_POSTGRES and major in {None, found.major}
        ]
        if usable:
            return max(usable, key=lambda found: (found.has_timescaledb, found.major))
    wanted = major or _FETCHED_POSTGRES
    remedy = (
        Message("runtime.install_same_postgres", major=major)
        if major
        else Message("runtime.install_postgres", oldest_postgres=OLDEST_POSTGRES)
    )
    prefix = await _fetch("postgresql", wanted, remedy)
    return PostgresInstallation(prefix / "bin", wanted, has_timescaledb=False)


async def find_mosquitto(programs: Programs) -> Path:
    if programs == "auto":
        for program in await asyncio.to_thread(_on_machine, "mosquitto"):
            if await asyncio.to_thread(_major_version, program, "-h") >= 2:
                return program
    prefix = await _fetch("mosquitto", 2, Message("runtime.install_mosquitto"))
    return prefix / "sbin" / "mosquitto"


def cache_directory() -> Path:
    """Return the cache for fetched programs. Root's must be open to the servers' accounts."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    cache = Path(home).absolute() / "relevo"
    return _SYSTEM_CACHE if is_root() and not is_open_to_all(cache) else cache


def _on_machine(name: str) -> list[Path]:
    places = [Path(place) for place in os.get_exec_path() if place]
    places += [place for pattern in _USUAL_PLACES for place in Path("/").glob(pattern)]
    found = (place / name for place in places if os.access(place / name, os.X_OK))
    programs = dict.fromkeys(program.resolve() for program in found)
    return [program for program in programs if not is_root() or is_open_to_all(program)]


def _postgres_installations() -> list[PostgresInstallation]:
    return [
        PostgresInstallation(
            program.parent, _major_version(program, "--version"), _has_timescaledb(program.parent)
        )
        for program in _on_machine("postgres")
        if program.with_name("initdb").exists()
    ]


def _has_timescaledb(bin_directory: Path) -> bool:
    libraries = _output(bin_directory / "pg_config", "--pkglibdir") or bin_directory.parent / "lib"
    return any(Path(libraries).glob("timescaledb.*"))


def _major_version(program: Path, flag: str) -> int:
    """Return a program's major version, or 0 if it does not run."""
    number = re.search(r"\d+", _output(program, flag))
    return int(number[0]) if number else 0


def _output(program: Path, flag: str) -> str:
    try:
        done = subprocess.run(
            [program, flag], capture_output=True, text=True, timeout=30, check=False, cwd="/"
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.strip()


async def _fetch(package: str, major: int, remedy: Message) -> Path:
    cache = cache_directory()
    prefix = cache / "programs" / f"{package}-{major}"
    if os.access(prefix / conda_forge.COMPLETE, os.F_OK):
        return prefix
    log.info("fetching from conda-forge", package=package, version=major, into=str(prefix))
    command = [sys.executable, "-P", conda_forge.__file__, f"{package} {major}.*", prefix, cache]
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        fetcher = subprocess.Popen(  # noqa: ASYNC220 - uvloop's subprocesses take no umask
            [str(word) for word in command], stdout=output, stderr=output, umask=0o022
        )
        try:
            failed = await asyncio.to_thread(fetcher.wait)
        finally:
            fetcher.kill()
        if failed:
            output.seek(0)
            raise UnavailableError(
                "program_missing",
                package=package,
                major=major,
                cache=cache,
                remedy=remedy,
                output=" ".join(output.read().split())[:500],
            )
    return prefix
