"""A gateway in this process, whose chores run only when a test says so."""

from contextlib import asynccontextmanager

from gateway.metering import packing
from gateway.runtime import wiring
from gateway.runtime.settings import Settings

UNPACKED = """
    SELECT (SELECT count(*) FROM readings) + (SELECT count(*) FROM late_readings)
           + (sweep_to IS NOT NULL)::int FROM packing
"""


@asynccontextmanager
async def opened(database, **settings):
    chosen = Settings(database_url=database.url, sandbox=True, **settings)
    async with wiring.open_gateway(chosen, "test", 4) as gateway:
        yield gateway


async def packing_turn(gateway):
    await gateway.pools.common.execute(
        "UPDATE chores SET due_at = '-infinity' WHERE name = 'packing'"
    )
    await packing.run(gateway)


async def pack_all(gateway):
    while await gateway.pools.common.fetchval(UNPACKED):
        await packing_turn(gateway)
