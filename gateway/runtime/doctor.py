"""The checks of `relevo doctor`. They only read, and start no server."""

import asyncio
import ssl
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

import asyncpg
import httpx

from gateway.core.database import schema, timescaledb
from gateway.core.database.connections import OUTAGES, Connection, Row
from gateway.core.errors import RelevoError, cause_of
from gateway.core.messages import Message
from gateway.core.store import clock, members, restores
from gateway.metering.retention import measure_disk
from gateway.metering.rules.disk import GB
from gateway.metering.store import disk
from gateway.runtime import broker, iec104, locating
from gateway.runtime.certificates import RENEW_BEFORE
from gateway.runtime.embedded.postgres_cluster import major_version
from gateway.runtime.embedded.programs import OLDEST_POSTGRES
from gateway.runtime.listening import Listening
from gateway.runtime.settings import Settings
from gateway.runtime.store import backups

_WAIT_SECONDS = 10
_SKEW_WARNS_SECONDS = 1
_SKEW_FAILS_SECONDS = 30
_OF_THE_DATABASE = ("extension", "migrations", "credentials", "clock")


class CheckStatus(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class CheckResult:
    check: str
    status: CheckStatus
    detail: Message


OK, WARNING = CheckStatus.OK, CheckStatus.WARNING
FAILED, UNKNOWN = CheckStatus.FAILED, CheckStatus.UNKNOWN
Diagnosis = tuple[CheckStatus, Message]


async def examine(settings: Settings) -> list[CheckResult]:
    running = locating.announcement(settings)
    url = settings.database_url or running.get("database_url")
    results, ingest_slots = await _database(settings, url)
    results["ntp"] = await asyncio.to_thread(_ntp)
    gateway = await _gateway(running)
    results["broker"] = await _broker(settings, gateway if running else None, ingest_slots)
    results["certificate"] = _certificate(settings, running)
    if station := _station(settings):
        results[iec104.ROLE] = station
    results["gateway"] = gateway
    return [CheckResult(check, *result) for check, result in results.items()]


async def _database(settings: Settings, url: str | None) -> tuple[dict[str, Diagnosis], int]:
    """Check the database. Also return ingest's number of slots, for the broker's check."""
    try:
        if url:
            async with asyncio.timeout(_WAIT_SECONDS), locating.connected(url, "doctor") as conn:
                return await _inside(settings, conn), await members.ingest_slots(conn)
        result = _stopped_database(settings)
    except RelevoError as error:
        result = FAILED, error.message
    except (*OUTAGES, asyncpg.PostgresError) as error:
        result = FAILED, Message("runtime.doctor_database_unreadable", error=cause_of(error))
    unknown = UNKNOWN, Message("runtime.doctor_needs_database")
    room = unknown if settings.database_disk_gb else _disk(settings, 0, None)
    return {"database": result, **dict.fromkeys(_OF_THE_DATABASE, unknown), "disk": room}, 1


def _stopped_database(settings: Settings) -> Diagnosis:
    if major := major_version(settings.data_dir / "postgres" / "data"):
        return UNKNOWN, Message("runtime.doctor_database_stopped", major=major)
    return FAILED, Message("runtime.doctor_no_database", data_dir=settings.data_dir)


async def _inside(settings: Settings, conn: Connection) -> dict[str, Diagnosis]:
    facts = await schema.server_facts(conn)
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


def _server(facts: Row) -> Diagnosis:
    major = facts["major"]
    if major < OLDEST_POSTGRES:
        return FAILED, Message(
            "runtime.doctor_postgres_too_old", major=major, oldest_postgres=OLDEST_POSTGRES
        )
    if facts["read_only"]:
        return FAILED, Message("runtime.doctor_read_only", major=major)
    if not facts["fsync"]:
        return FAILED, Message("runtime.doctor_no_fsync", major=major)
    return OK, Message("runtime.doctor_database_ok", major=major)


def _extension(facts: Row, hazard: Message | None) -> Diagnosis:
    if not facts["timescaledb"]:
        return WARNING, Message("runtime.doctor_no_timescaledb")
    if hazard:
        return WARNING, hazard
    return OK, Message("runtime.doctor_timescaledb", timescaledb=facts["timescaledb"])


def _migrations(applied: set[int]) -> Diagnosis:
    known = {number for number, _ in schema.migrations()}
    if applied - known:
        return FAILED, Message("runtime.doctor_newer_schema")
    if not applied:
        return WARNING, Message("runtime.doctor_no_schema")
    if due := known - applied:
        return WARNING, Message("runtime.doctor_migrations_due", count=len(due))
    return OK, Message("runtime.doctor_migrations_ok", count=len(known))


def _credentials(restored_from: datetime | None) -> Diagnosis:
    if restored_from is None:
        return OK, Message("runtime.doctor_no_review_due")
    return WARNING, Message("runtime.doctor_review_due", restored_from=restored_from)


async def _clock(conn: Connection) -> Diagnosis:
    before = datetime.now(UTC)
    theirs = await clock.real_time(conn)
    skew = max(before - theirs, theirs - datetime.now(UTC)).total_seconds()
    if skew < _SKEW_WARNS_SECONDS:
        return OK, Message("runtime.doctor_clocks_agree", skew_warns_seconds=_SKEW_WARNS_SECONDS)
    status = WARNING if skew < _SKEW_FAILS_SECONDS else FAILED
    return status, Message("runtime.doctor_clocks_differ", skew=skew)


def _ntp() -> Diagnosis:
    answer = ""
    with suppress(OSError, subprocess.TimeoutExpired):
        command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
        answer = subprocess.run(
            command, capture_output=True, text=True, timeout=_WAIT_SECONDS, check=False
        ).stdout.strip()
    if answer == "yes":
        return OK, Message("runtime.doctor_ntp_ok")
    if answer == "no":
        return WARNING, Message("runtime.doctor_ntp_off")
    return UNKNOWN, Message("runtime.doctor_ntp_unknown")


def _disk(settings: Settings, size_bytes: int, growth: float | None) -> Diagnosis:
    embedded = settings.data_dir / "postgres"
    path = embedded if embedded.is_dir() and not settings.database_url else None
    found = measure_disk(int((settings.database_disk_gb or 0) * GB), path, size_bytes, growth)
    if found is None:
        return UNKNOWN, Message("runtime.doctor_disk_unknown")
    if found.is_filling():
        return FAILED, Message("runtime.doctor_disk_filling", found=found)
    return OK, Message("runtime.doctor_disk", found=found)


async def _gateway(running: dict[str, Any]) -> Diagnosis:
    if not running.get("url"):
        return UNKNOWN, Message("runtime.doctor_not_serving")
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
        return FAILED, Message("runtime.doctor_gateway_silent", url=url, error=repr(error))
    if answer.is_success:
        return OK, Message("runtime.doctor_gateway_ready", url=running["url"])
    return FAILED, Message("runtime.doctor_gateway_not_ready", text=answer.text)


async def _broker(settings: Settings, gateway: Diagnosis | None, ingest_slots: int) -> Diagnosis:
    """Check an external broker by logging in, and the embedded one through the gateway.

    The embedded one has no login to spare, but a gateway is ready only while connected.
    """
    try:
        if address := broker.external_address(settings):
            found = await broker.require_reachable(address)
            broker.require_able(address, found, ingest_slots)
            able = Message("runtime.doctor_broker_ok", address=address)
            limits = found.limits()
            return WARNING if limits else OK, Message.join([able, *limits])
    except RelevoError as error:
        return FAILED, error.message
    if gateway is None:
        return UNKNOWN, Message("runtime.doctor_broker_unknown")
    if gateway[0] is OK:
        return OK, Message("runtime.doctor_broker_connected")
    return UNKNOWN, Message("runtime.doctor_broker_see_gateway")


def _station(settings: Settings) -> Diagnosis | None:
    """Check the IEC 104 station's settings. Whether it is working shows in the gateway's check."""
    try:
        if not iec104.is_on(settings):
            return None
    except RelevoError as error:
        return FAILED, error.message
    host, peers = settings.iec104_listen, [str(each) for each in settings.iec104_peers or ()]
    if not settings.iec104_tls and not host.is_loopback:
        return WARNING, Message("runtime.doctor_iec104_clear", host=host)
    return OK, Message(
        "runtime.doctor_iec104_ok", host=host, port=settings.iec104_port, peers=peers
    )


def _certificate(settings: Settings, running: dict[str, Any]) -> Diagnosis:
    try:
        tls = Listening.of(settings).tls
    except RelevoError as error:
        return FAILED, error.message
    if tls is None:
        if str(running.get("url")).startswith("https"):
            return UNKNOWN, Message("runtime.doctor_certificate_unknown")
        return OK, Message("runtime.doctor_no_certificate_needed")
    expires_at = tls.certificate.expires_at
    if expires_at - datetime.now(UTC) < RENEW_BEFORE:
        return WARNING, Message("runtime.doctor_certificate_expiring", expires_at=expires_at)
    return OK, Message("runtime.doctor_certificate_ok", expires_at=expires_at)
