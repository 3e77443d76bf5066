"""On the recorded story: 60 readings at 07:00, and 150 around an order issued at 12:00."""

from datetime import timedelta
from pathlib import Path

import pytest

from gateway.core.database.connections import Page
from gateway.core.periods import ALWAYS
from gateway.events.store import alarms, events
from gateway.events.store.alarms import AlarmFilter
from gateway.events.store.events import EventFilter
from gateway.metering import retention, roll_up, telemetry
from gateway.metering.rules.disk import GB, Disk
from gateway.registry import tokens
from gateway.runtime.store import backups
from tests.support.in_process import relevo
from tests.support.servers.databases import new_database
from tests.support.storage import opened, packing_turn

STORY = Path(__file__).parents[1] / "releases/0.1.0/backup.zip"
MARK = "INSERT INTO dirty_quarters (start_at, site_ids) VALUES ('2027-01-12 06:00Z', '{1}')"
EARLY_REJECTION = """
    INSERT INTO rejections (received_at, sender, provider, site, reason, detail, payload)
    SELECT '2027-01-12 06:00Z', sender, provider, site, reason, detail, '' FROM rejections
"""
PACKED = "SELECT sum(readings) FROM packed_readings"


@pytest.fixture(params=[True, False], ids=["timescaledb", "plain"])
def database(request, sandbox):
    with new_database(sandbox, timescaledb=request.param) as database:
        assert relevo("restore", STORY, "--database-url", database.url).code == 0
        yield database


async def keep_house(gateway, days_later=0):
    await gateway.pools.common.execute(
        "UPDATE installation SET clock_set_to = clock_set_to + $1", timedelta(days=days_later)
    )
    for _ in range(15):
        await gateway.pools.common.execute("UPDATE chores SET due_at = '-infinity'")
        await retention.run(gateway)
        await packing_turn(gateway)
    return await gateway.pools.common.fetchval(PACKED)


async def roll_all_up(gateway):
    await roll_up.catch_up(gateway, lambda: None)
    for ordered in (True, False):
        while await roll_up.next_batch(gateway, ordered=ordered):
            pass


async def test_raw_readings_go_but_not_their_figures_nor_those_around_orders(database):
    async with opened(database) as gateway:

        async def served():
            return await telemetry.search(gateway, tokens.SYSTEM, "d270112-A1", Page(), ALWAYS)

        database.sql(EARLY_REJECTION)
        await roll_all_up(gateway)
        before, figures = await served(), database.contents().tables["quarter_hours"]
        assert await keep_house(gateway, 34) == 210
        assert database.one("SELECT count(*) FROM rejections") == 2

        database.sql(MARK)
        assert await keep_house(gateway, 30) == 210  # the roll-up still needs them
        await roll_all_up(gateway)
        async with gateway.write() as ingest:
            await ingest.conn.execute(MARK)  # not yet committed
            await gateway.pools.common.execute("UPDATE chores SET due_at = '-infinity'")
            await retention.run(gateway)
        assert database.one(PACKED) == 210
        await roll_all_up(gateway)

        async with opened(database) as other, other.connection() as conn, backups.snapshot(conn):
            await backups.applied_migrations(conn)  # the first read fixes the snapshot
            await keep_house(gateway)
            assert await conn.fetchval(PACKED) == 210
        assert await keep_house(gateway) == 150
        assert await served() == before[60:]
        assert database.sql("SELECT payload FROM rejections") == [("not JSON",)]  # under the order

        # As if the retention had been lengthened, and one old reading sent again.
        database.sql("INSERT INTO late_readings (site_id, ts) VALUES (1, '2027-01-12 06:01Z')")
        database.sql(MARK)
        await roll_all_up(gateway)
        assert database.contents().tables["quarter_hours"] == figures


@pytest.mark.parametrize("database", [True], indirect=True)
async def test_growth_raises_the_alarm_and_room_clears_it(database):
    active = "SELECT count(*) FROM alarms WHERE kind = 'disk_filling' AND cleared_at IS NULL"
    async with opened(database, database_disk_gb=10) as gateway:
        await keep_house(gateway)
        assert database.one(active) == 0
        # 1 GB in 6 hours is 12 GB in 3 days.
        database.sql(
            "INSERT INTO disk_samples SELECT now() - interval '6 h', max(database_bytes) - 1e9"
            " FROM disk_samples"
        )
        await keep_house(gateway)
        assert database.one(active) == 1
        async with gateway.connection() as conn:
            (alarm,) = await alarms.search(conn, Page(), AlarmFilter(ALWAYS, True, "disk_filling"))
            *_, event = await events.search(conn, Page(), EventFilter(ALWAYS, ["alarm.raised"]))
        assert alarm["detail"].text("es").startswith("El disco de la base de datos tiene 10,0 GB")
        assert event["data"]["detail"].startswith("The database's disk has 10.0 GB free of 10.0,")
    async with opened(database, database_disk_gb=100) as gateway:
        await keep_house(gateway)
    assert database.one(active) == 0


def test_the_alarm_needs_more_room_to_clear_than_to_stay_quiet():
    assert Disk(1000 * GB, 4 * GB).is_filling()
    assert not Disk(1000 * GB, 6 * GB, -GB).is_filling()
    assert Disk(1000 * GB, 6 * GB).is_filling(was_filling=True)
