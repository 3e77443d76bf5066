"""Help for PostgreSQL's planner, with tables that one activation can multiply."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.core.database.connections import Connection

_FEW_ROWS = 500


async def note_growth(conn: Connection, table: str, key: str, added: int) -> None:
    """Analyse a table that has just grown by a tenth, since autovacuum would come too late.

    Joins planned for a table thought to be empty take quadratic time.
    """
    if added > _FEW_ROWS and await conn.fetchval(
        "SELECT reltuples < 10 * $2::bigint FROM pg_class WHERE oid = $1::text::regclass",
        *(table, added),
    ):
        await conn.execute(f"ANALYZE (SKIP_LOCKED) {table} ({key})")


@asynccontextmanager
async def reusing_plans(conn: Connection) -> AsyncIterator[None]:
    """Reuse plans during a large insert, or each row's foreign keys would be planned afresh."""
    await conn.execute("SET LOCAL plan_cache_mode = auto")
    yield
    await conn.execute("SET LOCAL plan_cache_mode = force_custom_plan")
