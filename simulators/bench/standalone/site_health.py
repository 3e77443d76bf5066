"""What site health costs beside storing readings.

python -m simulators.bench.standalone.site_health [SITES]
"""

import asyncio
import sys
import time
from collections.abc import Awaitable
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from gateway.core import clock
from gateway.core.access import SYSTEM
from gateway.core.context import Gateway
from gateway.core.database.connections import Page
from gateway.metering import site_health
from gateway.metering.ingest.envelopes import Envelope
from gateway.metering.ingest.store_readings import Caches, store_batch
from gateway.metering.rules.readings import Reading
from gateway.metering.rules.site_health import State
from gateway.metering.store.site_health import HealthFilter
from gateway.runtime import wiring
from gateway.runtime.embedded.postgres import EmbeddedPostgres
from gateway.runtime.settings import Settings

_BATCH = 1000
_FLEET = """
    INSERT INTO providers VALUES ('P');
    INSERT INTO units VALUES ('U');
    INSERT INTO unit_versions (code, valid_from, valid_to, provider, kind, dispatch, awards)
    VALUES ('U', '1900-01-01', '9000-01-01', 'P', 'aggregation', 'sites', '[]');
    INSERT INTO site_versions (code, valid_from, valid_to, unit, cups, tariff, contracted_kw,
                               by_period_kw)
    SELECT code, '1900-01-01', '9000-01-01', 'U', code, '6.1TD', '{100}', '{100}' FROM sites;
    ANALYZE sites, site_versions, unit_versions;
"""
# Which of the readings at 12 s each site sends, in each survey's time.
_ROUNDS = {
    "first minute": range(5),
    "steady minute": range(5, 10),
    "a gap at every site": range(12, 17),
    "its backfill": range(10, 12),
}


async def _seconds(work: Awaitable[object]) -> float:
    started = time.perf_counter()
    await work
    return time.perf_counter() - started


async def _send(gateway: Gateway, codes: list[str], times: list[datetime]) -> None:
    caches = Caches()
    for ts in times:
        for first in range(0, len(codes), _BATCH):
            items = [Reading(code, ts, 1.0) for code in codes[first : first + _BATCH]]
            await store_batch(gateway, [Envelope(None, b"", items)], caches)


async def _measure(gateway: Gateway, sites: int) -> None:
    codes = [f"S{n:06d}" for n in range(sites)]
    await gateway.lanes.common.execute("INSERT INTO sites (code) SELECT unnest($1::text[])", codes)
    await gateway.lanes.common.execute(_FLEET)
    start = (await clock.read(gateway))["now"] - timedelta(minutes=4)
    for name, steps in _ROUNDS.items():
        times = [start + timedelta(seconds=12 * step) for step in steps]
        storing = await _seconds(_send(gateway, codes, times))
        await gateway.lanes.common.execute("UPDATE chores SET due_at = '-infinity'")
        surveying = await _seconds(site_health.survey(gateway))
        print(f"{name}: stored in {storing:.2f} s, surveyed in {surveying / storing:.0%} of that")
    everyone = HealthFilter()
    for name, query in {
        "counts": site_health.counts(gateway, SYSTEM, everyone),
        "a full page": site_health.search(gateway, SYSTEM, Page(), everyone, None),
        "a state that none has": site_health.search(
            gateway, SYSTEM, Page(), everyone, [State.TOO_SLOW]
        ),
        "one site": site_health.get(gateway, SYSTEM, codes[-1]),
    }.items():
        print(f"{name}: {1000 * await _seconds(query):.0f} ms")


async def main(sites: int) -> None:
    with TemporaryDirectory() as directory:
        postgres = EmbeddedPostgres(Path(directory) / "postgres", Settings().programs)
        await postgres.start()
        try:
            settings = Settings(database_url=postgres.url)
            async with wiring.open_gateway(settings, "benchmark", 2) as gateway:
                await wiring.prepare_database(gateway)
                await _measure(gateway, sites)
        finally:
            await postgres.stop()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 100_000))
