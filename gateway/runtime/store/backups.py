"""Copying every table out of a database and into an empty one. Tables are found, never listed."""

from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import IO, BinaryIO, cast

from gateway.core.database import schema
from gateway.core.database.connections import Connection, count_of
from gateway.metering.store import expiry

_LONGEST_SECONDS = 7 * 24 * 3600
_SESSION = """
    SET LOCAL datestyle = 'ISO, MDY'; SET LOCAL intervalstyle = 'postgres';
    SET LOCAL extra_float_digits = 3; SET LOCAL statement_timeout = 0;
    SET LOCAL idle_in_transaction_session_timeout = 0
"""
_OWN = """(
    SELECT * FROM pg_class c
    WHERE relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())
      AND NOT relispartition AND NOT EXISTS (
        SELECT FROM pg_depend
        WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e'))"""


@asynccontextmanager
async def snapshot(conn: Connection) -> AsyncIterator[None]:
    async with conn.transaction(isolation="repeatable_read", readonly=True):
        await conn.execute(_SESSION)
        yield


async def tables(conn: Connection) -> dict[str, list[str]]:
    """Return each table's stored columns."""
    found = await conn.fetch(
        f"""
        SELECT relname, ARRAY(
            SELECT attname FROM pg_attribute
            WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
            ORDER BY attnum)
        FROM {_OWN} c WHERE relkind IN ('r', 'p') ORDER BY relname
        """
    )
    return {row[0]: row[1] for row in found}


async def sequences(conn: Connection) -> dict[str, int]:
    found = await conn.fetch(
        "SELECT sequencename, last_value FROM pg_sequences"
        " WHERE schemaname = current_schema() AND last_value IS NOT NULL"
    )
    return {row[0]: row[1] for row in found}


async def applied_migrations(conn: Connection) -> list[int]:
    """Empty for a database that Relevo has never run on."""
    if not await conn.fetchval("SELECT to_regclass('installation') IS NOT NULL"):
        return []
    return [row[0] for row in await conn.fetch("SELECT number FROM migrations ORDER BY number")]


async def still_needed_from(conn: Connection) -> datetime:
    """Return the time of the oldest raw reading that a pending roll-up may need."""
    instant: datetime = await conn.fetchval(
        "SELECT least(relevo_now(), min(start_at)) - interval '1 hour' FROM dirty_quarters"
    )
    return instant


async def copy_out(
    conn: Connection,
    table: str,
    columns: Sequence[str],
    target: IO[bytes],
    raw_from: datetime | None,
) -> int:
    """Write a table to `target`, less the raw readings before `raw_from` that are no evidence."""
    listed = ", ".join(f"t.{_quoted(column)}" for column in columns)
    query = f"SELECT {listed} FROM {_quoted(table)} t"  # COPY of a hypertable itself gives nothing
    query, arguments = await expiry.for_backup(conn, table, listed, raw_from) or (query, [])
    return count_of(
        await conn.copy_from_query(
            query, *arguments, output=cast(BinaryIO, target), timeout=_LONGEST_SECONDS
        )
    )


async def create_schema(conn: Connection, migrations: Collection[int]) -> None:
    """Create the schema as the release that had these migrations left it."""
    await conn.execute(_SESSION)
    await conn.execute(
        "CREATE TABLE migrations"
        " (number integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())"
    )
    for number, sql in schema.migrations():
        if number in migrations:
            await conn.execute(sql)


@asynccontextmanager
async def unguarded(conn: Connection) -> AsyncIterator[None]:
    """Lift the triggers and foreign keys meanwhile. Needs no superuser."""
    guards = await conn.fetch(
        f"""
        SELECT format('DROP TRIGGER %I ON %I', tgname, relname), pg_get_triggerdef(t.oid)
        FROM pg_trigger t JOIN {_OWN} c ON c.oid = tgrelid
        WHERE NOT tgisinternal AND tgname <> 'ts_insert_blocker'
        UNION ALL
        SELECT format('ALTER TABLE %I DROP CONSTRAINT %I', relname, conname),
               format('ALTER TABLE %I ADD CONSTRAINT %I %s',
                      relname, conname, pg_get_constraintdef(k.oid))
        FROM pg_constraint k JOIN {_OWN} c ON c.oid = conrelid WHERE contype = 'f'
        """
    )
    for lift, _ in guards:
        await conn.execute(lift)
    yield
    for _, put_back in guards:
        await conn.execute(put_back, timeout=_LONGEST_SECONDS)


async def copy_in(conn: Connection, table: str, columns: list[str], source: IO[bytes]) -> int:
    """Load a table from `source`, in place of any rows that the migrations put there."""
    await conn.execute(f"DELETE FROM {_quoted(table)}")
    return count_of(
        await conn.copy_to_table(
            table, source=cast(BinaryIO, source), columns=columns, timeout=_LONGEST_SECONDS
        )
    )


async def set_sequences(conn: Connection, values: Mapping[str, int]) -> None:
    await conn.executemany("SELECT setval(quote_ident($1), $2)", list(values.items()))


async def resume(conn: Connection, made_at: datetime, raw_from: datetime | None) -> None:
    """Fit restored data to a world that went on after the backup was made.

    Revisions go on from the seconds since 2020. No book gains one a second, so that is above any
    that was lost, even if one backup is restored twice; and it fits Modbus's 32 bits.
    """
    first_revision = await conn.fetchval(
        """
        INSERT INTO restores SELECT now(), $1, greatest(
            max(revision) + 1, date_part('epoch', clock_timestamp() - '2020-01-01Z')::bigint)
        FROM books RETURNING first_revision
        """,
        made_at,
    )
    # A login with no book yet may hold one from after the backup.
    await conn.execute(
        "INSERT INTO books (login, party, revision) SELECT login, party, 0 FROM logins"
        " ON CONFLICT DO NOTHING"
    )
    await conn.execute(
        "UPDATE books SET revision = $1, attempts = 0, send_at = now()", first_revision
    )
    await conn.execute("UPDATE retention SET whole_from = greatest(whole_from, $1)", raw_from)
    await conn.execute("DELETE FROM disk_samples")
    for table in await tables(conn):
        await conn.execute(f"ANALYZE {_quoted(table)}", timeout=_LONGEST_SECONDS)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
