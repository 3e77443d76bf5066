"""From settings to a gateway with an open, migrated database."""

import gc
import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

import asyncpg
import structlog

from gateway.core.context import Gateway, Limits
from gateway.core.database import connections, schema, timescaledb
from gateway.core.database.pools import Pools
from gateway.core.errors import UnavailableError
from gateway.runtime import extensions
from gateway.runtime.settings import Settings
from gateway.runtime.store.upgrade import upgrade

_URGENT_CONNECTIONS = 4  # one that plans, one that acknowledges, and two for brief questions
_SWITCH_SECONDS = 0.0005

log = structlog.get_logger()


@asynccontextmanager
async def open_gateway(settings: Settings, name: str, pool_size: int) -> AsyncIterator[Gateway]:
    assert settings.database_url is not None
    parts = extensions.for_role(name, settings)
    with ExitStack() as stack:
        pools = []
        for label, size in ((name, pool_size), (f"{name} orders", _URGENT_CONNECTIONS)):
            pools.append(await connections.connect(settings.database_url, label, size))
            stack.callback(pools[-1].terminate)
        yield Gateway(
            Pools(*pools),
            settings.order_settings,
            settings.raw_retention,
            settings.sandbox,
            _limits(settings),
            settings.settlement_settings,
            parts,
        )


def _limits(settings: Settings) -> Limits:
    embedded = settings.data_dir / "postgres"
    return Limits(
        settings.site_readings_per_second,
        settings.site_burst_readings,
        settings.requests_per_second,
        int(settings.database_disk_gb * 10**9) if settings.database_disk_gb else None,
        embedded if embedded.is_dir() else None,
    )


def tune_interpreter() -> None:
    """Call it once started."""
    gc.freeze()  # or each large batch or page makes it walk all that was ever imported
    gc.set_threshold(20_000, 20, 20)
    # Beside a thread that computes, the event loop waits this long at each read and write.
    sys.setswitchinterval(_SWITCH_SECONDS)


async def prepare_database(gateway: Gateway) -> bool:
    """Migrate, and say whether the time series are hypertables."""
    try:
        async with gateway.connection() as conn, conn.transaction():
            await upgrade(conn, sandbox=gateway.sandbox)
            obstacle = await schema.use_timescaledb(conn)
            await timescaledb.remove_own_compression_policy(conn)
            hazard = await timescaledb.compression_hazard(conn)
    except connections.OUTAGES:
        raise  # some are also PostgresErrors, but say nothing of the schema
    except asyncpg.PostgresError as error:
        raise UnavailableError("migration_failed", error=error) from error
    if obstacle:
        log.warning("running on plain tables, without TimescaleDB", cause=obstacle)
    if hazard:
        log.warning("TimescaleDB's compression may lose data", cause=str(hazard))
    return obstacle is None
