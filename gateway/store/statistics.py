"""PostgreSQL's statistics, for tables that one activation can multiply."""

from gateway.store.database import Connection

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
