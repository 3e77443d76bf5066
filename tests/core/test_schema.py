"""A database that began on plain tables."""

from datetime import UTC, datetime

import asyncpg
import pytest

from gateway.core.database import schema


async def test_installing_timescaledb_later_keeps_every_row_and_guard(sandbox):
    url = sandbox.connection["database_url"]
    admin = await asyncpg.connect(url)
    await admin.execute("CREATE DATABASE began_plain")
    conn = await asyncpg.connect(url, database="began_plain")
    try:
        async with conn.transaction():
            await schema.migrate(conn, sandbox=False)
        at = datetime(2027, 1, 12, tzinfo=UTC)
        await conn.execute(
            "INSERT INTO meter_readings (start_at, end_at, received_at, batch, site_id, fiscal,"
            " estimated, kwh) VALUES ($1, $1, $1, 1, 1, true, false, 7)",
            at,
        )
        await conn.execute("INSERT INTO readings (ts, site_id, p_kw) VALUES ($1, 1, 5)", at)
        async with conn.transaction():
            if obstacle := await schema.use_timescaledb(conn):
                pytest.skip(f"No TimescaleDB: {obstacle}")
        assert await conn.fetchval("SELECT count(*) FROM show_chunks('meter_readings')") == 1
        assert await conn.fetchval("SELECT kwh FROM meter_readings") == 7
        assert await conn.fetchval("SELECT p_kw FROM readings") == 5
        for change in ("TRUNCATE meter_readings", "DELETE FROM meter_readings"):
            with pytest.raises(asyncpg.RaiseError, match="append-only"):
                await conn.execute(change)
    finally:
        await conn.close()
        await admin.execute("DROP DATABASE began_plain WITH (FORCE)")
        await admin.close()
