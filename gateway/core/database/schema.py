"""A database's schema: numbered migrations, hypertables, and the facts that `doctor` checks."""

from datetime import timedelta
from importlib.resources import files

import asyncpg

from gateway.core.database.connections import Connection, Lock, Row, lock, rows
from gateway.core.errors import UnavailableError

# Table, time column and chunk length. That of readings then follows the size of the fleet.
_HYPERTABLES = (
    ("readings", "ts", timedelta(hours=6)),
    ("quarter_hours", "start_at", timedelta(days=7)),
    ("meter_readings", "start_at", timedelta(days=28)),
    ("counted_readings", "start_at", timedelta(days=28)),
)
_MIGRATION_SECONDS = 24 * 3600


def migrations() -> list[tuple[int, str]]:
    """Return each migration's number and SQL, in order. A released one is never edited."""
    found = (files("gateway.core.database") / "migrations").iterdir()
    return sorted((int(f.name[:4]), f.read_text("utf-8")) for f in found if f.name.endswith(".sql"))


async def migrate(conn: Connection, *, sandbox: bool) -> set[int]:
    """Apply the missing migrations, and return their numbers.

    Run it in one transaction, so that a failure leaves the database as it was.
    """
    await lock(conn, Lock.SCHEMA)
    await conn.execute(
        "CREATE TABLE IF NOT EXISTS migrations"
        " (number integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())"
    )
    applied = {row["number"] for row in await conn.fetch("SELECT number FROM migrations")}
    known = migrations()
    if max(applied, default=0) > known[-1][0]:
        raise UnavailableError("database_too_new", applied=max(applied), known=known[-1][0])
    for number, sql in known:
        if number not in applied:
            await conn.execute(sql, timeout=_MIGRATION_SECONDS)
            await conn.execute("INSERT INTO migrations VALUES ($1)", number)

    await conn.execute(
        "INSERT INTO installation (sandbox) VALUES ($1) ON CONFLICT DO NOTHING", sandbox
    )
    if await conn.fetchval("SELECT sandbox FROM installation") != sandbox:
        raise UnavailableError("wrong_mode.live" if sandbox else "wrong_mode.sandbox")
    return {number for number, _ in known} - applied


async def use_timescaledb(conn: Connection) -> str | None:
    """Make the time series hypertables, with any rows they have. Say why, if that cannot be."""
    await lock(conn, Lock.SCHEMA)
    if not await conn.fetchval("SELECT true FROM pg_extension WHERE extname = 'timescaledb'"):
        if not await conn.fetchval(
            "SELECT true FROM pg_available_extensions WHERE name = 'timescaledb'"
        ):
            return "the extension is not installed in this PostgreSQL"
        # Without its library loaded, creating the extension ends the session.
        if not await conn.fetchval(
            "SELECT current_setting('timescaledb.disable_load', true) IS NOT NULL"
        ):
            return "it is not in shared_preload_libraries"
        try:
            async with conn.transaction():
                await conn.execute("CREATE EXTENSION timescaledb")
        except asyncpg.InsufficientPrivilegeError:
            return "this database user may not run CREATE EXTENSION timescaledb"
    done = await conn.fetch("SELECT hypertable_name FROM timescaledb_information.hypertables")
    for table, column, chunk in _HYPERTABLES:
        if table not in {row[0] for row in done}:
            await _make_hypertable(conn, table, column, chunk)
    await conn.execute("SELECT fit_readings_chunks()")
    return None


async def _make_hypertable(conn: Connection, table: str, column: str, chunk: timedelta) -> None:
    """Convert a table. That truncates it, so an append-only one's guard is lifted meanwhile."""
    guard = await conn.fetchval(
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger"
        " WHERE tgrelid = $1::text::regclass AND tgname = 'never_truncated'",
        table,
    )
    if guard:
        await conn.execute(f"DROP TRIGGER never_truncated ON {table}")
    await conn.execute(
        """
        SELECT create_hypertable($1::text::regclass, $2, chunk_time_interval => $3::interval,
            create_default_indexes => false, migrate_data => true)
        """,
        *(table, column, chunk),
        timeout=_MIGRATION_SECONDS,
    )
    if guard:
        await conn.execute(guard)


async def server_facts(conn: Connection) -> Row:
    found = await conn.fetch(
        """
        SELECT current_setting('server_version_num')::int / 10000 AS major,
               current_setting('fsync')::boolean AS fsync,
               current_setting('transaction_read_only')::boolean AS read_only,
               (SELECT extversion FROM pg_extension WHERE extname = 'timescaledb') AS timescaledb,
               to_regclass('disk_samples') IS NOT NULL AS has_disk_samples
        """
    )
    return rows(found)[0]
