"""Backups: a ZIP file of a manifest and each table in PostgreSQL's COPY text."""

import os
import zlib
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import asyncpg
import msgspec

from gateway.core.database import schema
from gateway.core.database.connections import OUTAGES, Connection, Lock, lock
from gateway.core.errors import ConflictError, InvalidError, UnavailableError
from gateway.core.messages import Message
from gateway.core.store import clock, restores
from gateway.runtime.embedded.files import replacing
from gateway.runtime.locating import database_of
from gateway.runtime.settings import Settings
from gateway.runtime.store import backups
from gateway.runtime.store.upgrade import upgrade

_FORMAT = 1
_MANIFEST = "manifest.json"
_DAMAGE = (BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError)


class BackedUpTable(msgspec.Struct):
    columns: list[str]
    rows: int


class Manifest(msgspec.Struct):
    format: int
    release: str
    made_at: datetime
    sandbox: bool
    migrations: list[int]
    raw_from: datetime | None  # set if older raw readings were left out
    tables: dict[str, BackedUpTable]
    sequences: dict[str, int]

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.tables.values())


async def back_up(
    settings: Settings, path: Path, *, raw_readings: bool, overwrite: bool = False
) -> Manifest:
    require_free = partial(_require_free, path, overwrite=overwrite)
    try:
        require_free()
        with (
            replacing(path, require_free) as file,  # checked again, since a backup may take hours
            ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            async with (
                database_of(settings, "backup", create=False) as conn,
                backups.snapshot(conn),
            ):
                return await _write(conn, archive, raw_readings=raw_readings)
    except (*OUTAGES, asyncpg.PostgresError) as error:
        raise UnavailableError(
            "backup_failed", path=path, error=getattr(error, "strerror", None) or error
        ) from error


async def restore(settings: Settings, path: Path) -> Manifest:
    """Check the whole backup, and then load it in one transaction."""
    archive, manifest = _open(path)
    try:
        with archive:
            async with database_of(settings, "restore", create=True) as conn, conn.transaction():
                await _load(conn, archive, manifest, path)
    except (*OUTAGES, asyncpg.PostgresError) as error:
        raise UnavailableError("restore_failed", path=path, error=error) from error
    return manifest


async def _write(conn: Connection, archive: ZipFile, *, raw_readings: bool) -> Manifest:
    made_at = datetime.now(UTC)
    migrations = await backups.applied_migrations(conn)
    if not migrations:
        raise UnavailableError("no_database.not_relevos")
    raw_from = None if raw_readings else await backups.still_needed_from(conn)
    tables = {}
    for name, columns in (await backups.tables(conn)).items():
        with archive.open(_member(name), "w", force_zip64=True) as member:
            rows = await backups.copy_out(conn, name, columns, member, raw_from)
        tables[name] = BackedUpTable(columns, rows)
    manifest = Manifest(
        format=_FORMAT,
        release=version("relevo-gateway"),
        made_at=made_at,
        sandbox=(await clock.state(conn))["sandbox"],
        migrations=migrations,
        raw_from=raw_from,
        tables=tables,
        sequences=await backups.sequences(conn),
    )
    archive.writestr(_MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)))
    return manifest


async def _load(conn: Connection, archive: ZipFile, manifest: Manifest, path: Path) -> None:
    await lock(conn, Lock.SCHEMA)
    if await backups.tables(conn):
        raise ConflictError("database_not_empty")
    await backups.create_schema(conn, manifest.migrations)
    if (await backups.tables(conn)).keys() != manifest.tables.keys():
        raise _damaged(path, Message("runtime.backup_other_tables"))
    is_current = len(manifest.migrations) == len(schema.migrations())
    if is_current:  # which spares moving the rows into hypertables afterwards
        await schema.use_timescaledb(conn)
    async with backups.unguarded(conn):
        for name, table in manifest.tables.items():
            with archive.open(_member(name)) as member:
                if await backups.copy_in(conn, name, table.columns, member) != table.rows:
                    raise _damaged(
                        path, Message("runtime.backup_rows_missing", name=name, rows=table.rows)
                    )
    await backups.set_sequences(conn, manifest.sequences)
    await upgrade(conn, sandbox=manifest.sandbox)
    await schema.use_timescaledb(conn)  # again, to fit the chunks to the fleet
    await backups.resume(conn, manifest.made_at, manifest.raw_from)
    await restores.skip_lost_ids(conn, manifest.made_at)
    await restores.end_sessions(conn)


def _open(path: Path) -> tuple[ZipFile, Manifest]:
    if not os.access(path, os.R_OK) or not path.is_file():
        raise InvalidError("no_backup", path=path)
    try:
        with ZipFile(path) as archive:
            fields = msgspec.json.decode(archive.read(_MANIFEST), type=dict)
            if fields["format"] != _FORMAT:
                raise _too_new(path, fields["release"])
            manifest = msgspec.convert(fields, Manifest)
            if set(manifest.migrations) - {number for number, _ in schema.migrations()}:
                raise _too_new(path, manifest.release)
            for name in manifest.tables:
                archive.getinfo(_member(name))
            if spoilt := archive.testzip():
                raise _damaged(path, Message("runtime.backup_bad_checksum", spoilt=spoilt))
        return ZipFile(path), manifest
    except (*_DAMAGE, msgspec.DecodeError) as error:
        raise _damaged(path, Message.verbatim(error)) from error


def _require_free(path: Path, *, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise InvalidError("not_a_file", path=path)
    if os.path.lexists(path) and not overwrite:
        raise ConflictError("backup_exists", path=path)


def _member(table: str) -> str:
    return f"tables/{table}.copy"


def _damaged(path: Path, cause: Message) -> InvalidError:
    return InvalidError("backup_damaged", path=path, cause=cause)


def _too_new(path: Path, release: str) -> InvalidError:
    return InvalidError("backup_too_new", path=path, release=release)
