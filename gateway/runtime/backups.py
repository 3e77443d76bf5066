"""Backups: a ZIP file of a manifest and each table in PostgreSQL's COPY text."""

import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import asyncpg
import msgspec

from gateway.core.database import schema
from gateway.core.database.connections import OUTAGES, Connection, Lock, lock
from gateway.core.errors import ConflictError, InvalidError, UnavailableError
from gateway.core.store import backups, clock, restores
from gateway.runtime.embedded.files import sync_directory
from gateway.runtime.locating import database_of
from gateway.runtime.settings import Settings

_FORMAT = 1
_MANIFEST = "manifest.json"
_DAMAGE = (BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError)


class Table(msgspec.Struct):
    columns: list[str]
    rows: int


class Manifest(msgspec.Struct):
    format: int
    release: str
    made_at: datetime
    sandbox: bool
    migrations: list[int]
    raw_from: datetime | None  # set if older raw readings were left out
    tables: dict[str, Table]
    sequences: dict[str, int]

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.tables.values())


async def back_up(
    settings: Settings, path: Path, *, raw_readings: bool, overwrite: bool = False
) -> Manifest:
    try:
        with (
            _writing(path, overwrite=overwrite) as file,
            ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            async with (
                database_of(settings, "backup", create=False) as conn,
                backups.snapshot(conn),
            ):
                return await _write(conn, archive, raw_readings=raw_readings)
    except (*OUTAGES, asyncpg.PostgresError) as error:
        raise UnavailableError(
            "backup_failed",
            f"Cannot back up to {path}: {getattr(error, 'strerror', None) or error}. Check its "
            f"directory, the free space and the database. Any file there is as it was.",
        ) from error


async def restore(settings: Settings, path: Path) -> Manifest:
    """All in one transaction, after the whole file has been checked."""
    archive, manifest = _open(path)
    try:
        with archive:
            async with database_of(settings, "restore", create=True) as conn, conn.transaction():
                await _load(conn, archive, manifest, path)
    except (*OUTAGES, asyncpg.PostgresError) as error:
        raise UnavailableError(
            "restore_failed",
            f"Cannot restore {path}: {error}. Check the database's free space, and that its user "
            f"may create tables. Nothing was changed.",
        ) from error
    return manifest


async def _write(conn: Connection, archive: ZipFile, *, raw_readings: bool) -> Manifest:
    made_at = datetime.now(UTC)
    migrations = await backups.applied_migrations(conn)
    if not migrations:
        raise UnavailableError(
            "no_database", "This database holds no Relevo. Check --data-dir or --database-url."
        )
    raw_from = None if raw_readings else await backups.still_needed_from(conn)
    tables = {}
    for name, columns in (await backups.tables(conn)).items():
        with archive.open(_member(name), "w", force_zip64=True) as member:
            rows = await backups.copy_out(conn, name, columns, member, raw_from)
        tables[name] = Table(columns, rows)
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
        raise ConflictError(
            "database_not_empty",
            "The database is not empty. Restore into a new --data-dir, or a new database, before "
            "relevo serve first runs on it. Nothing was changed.",
        )
    await backups.create_schema(conn, manifest.migrations)
    if (await backups.tables(conn)).keys() != manifest.tables.keys():
        raise _damaged(path, "its tables are not those of its release")
    is_current = len(manifest.migrations) == len(schema.migrations())
    if is_current:  # which spares moving the rows into hypertables afterwards
        await schema.use_timescaledb(conn)
    async with backups.unguarded(conn):
        for name, table in manifest.tables.items():
            with archive.open(_member(name)) as member:
                if await backups.copy_in(conn, name, table.columns, member) != table.rows:
                    raise _damaged(path, f"{name} does not have its {table.rows} rows")
    await backups.set_sequences(conn, manifest.sequences)
    await schema.migrate(conn, sandbox=manifest.sandbox)
    await schema.use_timescaledb(conn)  # again, to fit the chunks to the fleet
    await backups.resume(conn, manifest.made_at, manifest.raw_from)
    await restores.skip_lost_ids(conn, manifest.made_at)
    await restores.end_sessions(conn)


def _open(path: Path) -> tuple[ZipFile, Manifest]:
    if not os.access(path, os.R_OK) or not path.is_file():
        raise InvalidError("no_backup", f"Cannot read {path}. Check its name and its owner.")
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
                raise _damaged(path, f"{spoilt} fails its checksum")
        return ZipFile(path), manifest
    except (*_DAMAGE, msgspec.DecodeError) as error:
        raise _damaged(path, str(error)) from error


@contextmanager
def _writing(path: Path, *, overwrite: bool) -> Iterator[IO[bytes]]:
    """A file of mode 600 that takes the name only once it is whole and on disk."""
    _require_free(path, overwrite=overwrite)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        _require_free(path, overwrite=overwrite)  # a backup may take hours
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    sync_directory(path.parent)


def _require_free(path: Path, *, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise InvalidError("not_a_file", f"{path} is not a file. Give the backup a file's name.")
    if os.path.lexists(path) and not overwrite:
        raise ConflictError(
            "backup_exists", f"{path} exists, and stays as it is. Give a new name, or --overwrite."
        )


def _member(table: str) -> str:
    return f"tables/{table}.copy"


def _damaged(path: Path, cause: str) -> InvalidError:
    return InvalidError(
        "backup_damaged",
        f"{path} is damaged, cut short or not a Relevo backup ({cause}). Use another copy. "
        f"Nothing was changed.",
    )


def _too_new(path: Path, release: str) -> InvalidError:
    return InvalidError(
        "backup_too_new",
        f"{path} was made by a newer Relevo ({release}). Install that release or a later one. "
        f"Nothing was changed.",
    )
