"""The checks of `relevo doctor`. They only read, and start no server."""

import asyncio
import ssl
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any

import asyncpg
import httpx

from gateway.core.database import diagnosis, schema, timescaledb
from gateway.core.database.connections import OUTAGES, Connection, Row
from gateway.core.errors import RelevoError, cause_of
from gateway.core.store import backups, members, restores
from gateway.metering.retention import measure_disk
from gateway.metering.rules.disk import GB
from gateway.metering.store import disk
from gateway.runtime import broker, locating
from gateway.runtime.embedded.postgres_cluster import major_version
from gateway.runtime.embedded.programs import OLDEST_POSTGRES
from gateway.runtime.listening import Listening
from gateway.runtime.settings import Settings

_WAIT_SECONDS = 10
_SKEW_WARNS_SECONDS = 1
_SKEW_FAILS_SECONDS = 30
_RENEW_BEFORE = timedelta(days=14)
_OF_THE_DATABASE = ("extension", "migrations", "credentials", "clock")


class Status(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    status: Status
    detail: str


Result = tuple[Status, str]


async def examine(settings: Settings) -> list[Finding]:
    running = locating.announcement(settings)
    url = settings.database_url or running.get("database_url")
    results, ingest_slots = await _database(settings, url)
    results["ntp"] = await asyncio.to_thread(_ntp)
    gateway = await _gateway(running)
    results["broker"] = await _broker(settings, gateway if running else None, ingest_slots)
    results["certificate"] = _certificate(settings, running)
    results["gateway"] = gateway
    return [Finding(check, *result) for check, result in results.items()]


async def _database(settings: Settings, url: str | None) -> tuple[dict[str, Result], int]:
    """Also gives the number of ingest's slots, on which the broker's check depends."""
    try:
        if url:
            async with asyncio.timeout(_WAIT_SECONDS), locating.connected(url, "doctor") as conn:
                return await _inside(settings, conn), await members.ingest_slots(conn)
        result = _stopped_database(settings)
    except RelevoError as error:
        result = Status.FAILED, error.detail
    except (*OUTAGES, asyncpg.PostgresError) as error:
        cause = str(cause_of(error))
        result = Status.FAILED, f"Cannot read it: {cause}. Check its log and its user's rights."
    unknown = Status.UNKNOWN, "Run doctor again once the database is up."
    room = unknown if settings.database_disk_gb else _disk(settings, 0, None)
    return {"database": result, **dict.fromkeys(_OF_THE_DATABASE, unknown), "disk": room}, 1


def _stopped_database(settings: Settings) -> Result:
    if major := major_version(settings.data_dir / "postgres" / "data"):
        return Status.UNKNOWN, f"The embedded PostgreSQL {major} is stopped. Start relevo serve."
    return Status.FAILED, (
        f"There is none in {settings.data_dir}. Give --data-dir or --database-url, or run "
        f"relevo serve to make one."
    )


async def _inside(settings: Settings, conn: Connection) -> dict[str, Result]:
    facts = await diagnosis.facts(conn)
    size = await disk.database_bytes(conn)
    growth = await disk.growth_per_day(conn, size) if facts["has_disk_samples"] else None
    applied = set(await backups.applied_migrations(conn))
    restored_from = await restores.unreviewed_since(conn) if restores.MIGRATION in applied else None
    return {
        "database": _server(facts),
        "extension": _extension(facts, await timescaledb.compression_hazard(conn)),
        "migrations": _migrations(applied),
        "credentials": _credentials(restored_from),
        "clock": await _clock(conn),
        "disk": _disk(settings, size, growth),
    }


def _server(facts: Row) -> Result:
    name = f"PostgreSQL {facts['major']}"
    if facts["major"] < OLDEST_POSTGRES:
        return Status.FAILED, f"{name} is too old. Use {OLDEST_POSTGRES} or later."
    if facts["read_only"]:
        return Status.FAILED, f"{name} is read-only. Name the primary, or promote this standby."
    if not facts["fsync"]:
        return Status.FAILED, f"{name} would lose commits in a power cut. Set fsync = on."
    return Status.OK, f"{name} answers, and commits to disk."


def _extension(facts: Row, hazard: str | None) -> Result:
    if not facts["timescaledb"]:
        return Status.WARNING, (
            "TimescaleDB is not in use, so packing is slower. Install it, add it to "
            "shared_preload_libraries, and restart relevo serve."
        )
    if hazard:
        return Status.WARNING, hazard
    return Status.OK, f"TimescaleDB {facts['timescaledb']}."


def _migrations(applied: set[int]) -> Result:
    known = {number for number, _ in schema.migrations()}
    if applied - known:
        return Status.FAILED, "A newer Relevo wrote this database. Install that release."
    if not applied:
        return Status.WARNING, "Relevo has not run here. Start relevo serve, or restore a backup."
    if due := known - applied:
        return Status.WARNING, f"{len(due)} are due. Make a backup, then restart relevo serve."
    return Status.OK, f"All {len(known)} are applied."


def _credentials(restored_from: datetime | None) -> Result:
    if restored_from is None:
        return Status.OK, "No review is due."
    return Status.WARNING, (
        f"A backup of {restored_from:%Y-%m-%d %H:%M} UTC was restored, so credentials, tokens and "
        f"users revoked since then work again. Review them, and then say so in the console or "
        f"with POST /credentials/review."
    )


async def _clock(conn: Connection) -> Result:
    before = datetime.now(UTC)
    theirs = await diagnosis.real_time(conn)
    skew = max(before - theirs, theirs - datetime.now(UTC)).total_seconds()
    if skew < _SKEW_WARNS_SECONDS:
        return Status.OK, f"This machine and the database agree within {_SKEW_WARNS_SECONDS} s."
    status = Status.WARNING if skew < _SKEW_FAILS_SECONDS else Status.FAILED
    return status, f"This machine and the database are {skew:.0f} s apart. Run NTP on both."


def _ntp() -> Result:
    answer = ""
    with suppress(OSError, subprocess.TimeoutExpired):
        command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
        answer = subprocess.run(
            command, capture_output=True, text=True, timeout=_WAIT_SECONDS, check=False
        ).stdout.strip()
    if answer == "yes":
        return Status.OK, "This machine's clock is synchronised."
    if answer == "no":
        return Status.WARNING, "This clock is not synchronised. Run: timedatectl set-ntp true"
    return Status.UNKNOWN, "timedatectl does not say. Check that this machine runs NTP."


def _disk(settings: Settings, size_bytes: int, growth: float | None) -> Result:
    embedded = settings.data_dir / "postgres"
    path = embedded if embedded.is_dir() and not settings.database_url else None
    found = measure_disk(int((settings.database_disk_gb or 0) * GB), path, size_bytes, growth)
    if found is None:
        return Status.UNKNOWN, "For an external database, set database_disk_gb."
    if found.is_filling():
        return Status.FAILED, f"{found}. Enlarge it, or lower raw_retention_days."
    return Status.OK, f"{found}."


async def _gateway(running: dict[str, Any]) -> Result:
    if not running.get("url"):
        return Status.UNKNOWN, "No relevo serve is ready on this data directory. Start it."
    # Nothing secret is sent, and the certificate has a check of its own.
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    listen = running["listen"]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(listen, listen)  # noqa: S104
    url = httpx.URL(running["url"]).copy_with(host=host, path="/readyz")
    try:
        async with httpx.AsyncClient(verify=trusting, trust_env=False) as client:
            answer = await client.get(url, timeout=_WAIT_SECONDS)
    except httpx.HTTPError as error:
        return Status.FAILED, f"{url} does not answer ({error!r}). Check serve's log."
    if answer.is_success:
        return Status.OK, f"Ready at {running['url']}."
    return Status.FAILED, f"Not ready: {answer.text} Check serve's log."


async def _broker(settings: Settings, gateway: Result | None, ingest_slots: int) -> Result:
    """The embedded one has no login to spare, but a gateway is ready only while connected."""
    try:
        if address := broker.external_address(settings):
            found = await broker.require_reachable(address)
            broker.require_able(address, found, ingest_slots)
            able = f"{address} speaks MQTT 5, accepts the login and offers what Relevo needs."
            limits = found.limits()
            return Status.WARNING if limits else Status.OK, " ".join([able, *limits])
    except RelevoError as error:
        return Status.FAILED, error.detail
    if gateway is None:
        return Status.UNKNOWN, "Start relevo serve, or give --mqtt-url for an external broker."
    if gateway[0] is Status.OK:
        return Status.OK, "The running gateway is connected to it."
    return Status.UNKNOWN, "See what the gateway's check says of the broker, ingest and dispatch."


def _certificate(settings: Settings, running: dict[str, Any]) -> Result:
    try:
        tls = Listening.of(settings).tls
    except RelevoError as error:
        return Status.FAILED, error.detail
    if tls is None:
        if str(running.get("url")).startswith("https"):
            return Status.UNKNOWN, "serve has one. Set RELEVO_TLS_CERT and RELEVO_TLS_KEY here too."
        return Status.OK, "None is needed on loopback."
    expires_at = tls.certificate.expires_at
    if expires_at - datetime.now(UTC) < _RENEW_BEFORE:
        return Status.WARNING, f"It expires on {expires_at:%Y-%m-%d}. Renew it."
    return Status.OK, f"Valid until {expires_at:%Y-%m-%d}."
