"""Only one version of TimescaleDB is installed, so the catalogue is made to name another."""

import asyncpg
import pytest

from gateway.core.database import timescaledb
from gateway.runtime import wiring
from tests.support.in_process import relevo
from tests.support.server import Server
from tests.support.servers.databases import new_database
from tests.support.storage import opened

VERSION = "SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'"
PRETEND = """
    WITH noted AS (
        UPDATE _timescaledb_catalog.metadata SET value = $1 WHERE key = 'timescaledb_version')
    UPDATE pg_extension SET extversion = $1 WHERE extname = 'timescaledb'
"""


@pytest.fixture
async def database(sandbox):
    with new_database(sandbox, timescaledb=True) as database:
        async with opened(database) as gateway:
            if not await wiring.prepare_database(gateway):
                pytest.skip("No TimescaleDB")
        yield database


def test_the_extension_is_updated_when_its_library_has_gone(database, tmp_path):
    installed = database.one(VERSION)
    older = database.one(
        """
        SELECT source FROM pg_extension_update_paths('timescaledb')
        WHERE target = $1 AND path IS NOT NULL AND source ~ '^[0-9.]+$'
        ORDER BY string_to_array(source, '.')::int[] DESC LIMIT 1
        """,
        installed,
    )
    backup = ("backup", tmp_path / "b", "--database-url", database.url)
    database.sql(PRETEND, older)
    with pytest.raises(asyncpg.UndefinedFileError):
        database.sql("SELECT")
    assert relevo(*backup).code == 0
    assert database.one(VERSION) == installed

    database.sql(PRETEND, older)
    with Server(tmp_path / "data", "--database-url", database.url) as server:
        assert server.admin.items("/sites") == []
    assert database.one(VERSION) == installed

    database.sql(PRETEND, "1.0.0")  # from which there is no way
    assert "ALTER EXTENSION" in relevo("backup", tmp_path / "c", *backup[2:]).err


async def test_a_compression_policy_is_named_where_it_loses_readings(database, monkeypatch):
    async def hazard(version):
        async def pretend(_):
            return version

        monkeypatch.setattr(timescaledb, "_version", pretend)
        async with opened(database) as gateway, gateway.connection() as conn:
            return await timescaledb.compression_hazard(conn)

    assert await hazard("2.17.2") is None
    database.sql(  # as the Community edition would
        """
        INSERT INTO _timescaledb_config.bgw_job (application_name, schedule_interval, max_runtime,
            max_retries, retry_period, proc_schema, proc_name, scheduled, hypertable_id)
        SELECT 'policy', '1 day', '0', -1, '1 h', '_timescaledb_functions', 'policy_compression',
               false, id FROM _timescaledb_catalog.hypertable WHERE table_name = 'readings'
        """
    )
    assert "compresses readings" in str(await hazard("2.18.0"))
    assert "silently drops" in str(await hazard("2.16.0"))
    assert "stops ingest" in str(await hazard("2.15.3"))
    assert await hazard("2.18.1") is None
