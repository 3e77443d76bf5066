"""Packing changes no answer. Values are compared by their bits, so that -0 is not 0."""

import asyncio
import math
import struct
from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from gateway.core.database import schema
from gateway.core.database.connections import Page
from gateway.core.periods import ALWAYS, HOUR, Period
from gateway.metering import packing as chore
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.store_readings import store_batch
from gateway.metering.rules.readings import Envelope, Reading
from gateway.metering.store import packing, readings
from gateway.runtime import backups, wiring
from gateway.runtime.settings import Settings
from tests.support.servers.databases import new_database
from tests.support.storage import UNPACKED, opened, pack_all, packing_turn

DAY = datetime(2027, 1, 12, tzinfo=UTC)
SITES = 7
MICROSECOND = timedelta(microseconds=1)
EXTREMES = (0.0, -0.0, 5e-324, -2.2250738585072014e-308, 1.7976931348623157e308, 1e15, -9e17)
EXTREMES += (2.0**53 + 2, 0.1 + 0.2, 1 / 3, 1e-9, 1e-10, 123456789.123456789, 12.340000152587891)
EVERY_READING = """
    SELECT site_id, ts, p_kw, q_kvar, e_kwh, gen_kw FROM fresh_readings
    UNION ALL SELECT site_id, ts, p_kw, q_kvar, e_kwh, gen_kw FROM late_readings
    UNION ALL SELECT site_id, ts, p_kw, q_kvar, e_kwh, gen_kw FROM unpacked_readings
"""


@pytest.fixture(params=[True, False], ids=["timescaledb", "plain"])
def database(request, sandbox):
    with new_database(sandbox, timescaledb=request.param) as database:
        yield database


@pytest.fixture
async def gateway(database, monkeypatch):
    """Its sites have no range. A turn is one step, of two sites."""
    monkeypatch.setattr(packing, "_SITES_PER_STEP", 2)
    monkeypatch.setattr(packing, "_SITES_LOOKED_AT", 3)
    monkeypatch.setattr(packing, "_READINGS_PER_STEP", 50)
    monkeypatch.setattr(chore, "_TURN_SECONDS", 0)
    async with opened(database) as gateway:
        await wiring.prepare_database(gateway)
        await gateway.pools.common.execute(
            "INSERT INTO sites (code) SELECT 'S' || generate_series(1, $1)", SITES
        )
        await set_clock(gateway, DAY + timedelta(days=3))
        yield gateway


async def set_clock(gateway, now):
    await gateway.pools.common.execute(
        "UPDATE installation SET clock_set_to = $1, clock_set_at = now(), clock_speed = 0", now
    )


async def send(gateway, items):
    outcome = await store_batch(gateway, [Envelope(None, b"", items)], SiteDirectory())
    return outcome.stored, outcome.repeated, [index for _, index, _ in outcome.refused]


def bits(rows):
    return sorted(
        (site_id, ts, *("" if v is None else struct.pack(">d", v).hex() for v in values))
        for site_id, ts, *values in rows
    )


async def stored(conn):
    return bits(await conn.fetch(EVERY_READING))


def any_double(chance):
    value = struct.unpack(">d", chance.randbytes(8))[0]
    return value if math.isfinite(value) else -0.0


STYLES = (
    lambda _: None,
    lambda _: 7.0,
    lambda chance: round(chance.uniform(-500, 5000), 3),
    lambda chance: chance.choice([None, -0.0, 0.0, round(chance.random(), chance.randrange(10))]),
    lambda chance: chance.choice([-9e17, 9e17, 1.0]),
    lambda chance: chance.choice([None, *EXTREMES]),
    any_double,
)


class Sender:
    """Makes items, and works out apart from the gateway what becomes of each."""

    def __init__(self, seed):
        self.chance = Random(seed)
        self.known = {}
        self.styles = {}

    def item(self, hours):
        chance = self.chance
        site, tick_us = chance.randint(1, SITES), chance.choice([1, 1000, 10**6])
        within = chance.choice([0, 3600 * 10**6 - 1, *[chance.randrange(3600 * 10**6)] * 8])
        ts = DAY + chance.choice(hours) * HOUR + (within // tick_us * tick_us) * MICROSECOND
        earlier = (None,) * 4
        if self.known and chance.random() < 0.4:
            (site, ts), earlier = chance.choice(list(self.known.items()))
        styles = self.styles.setdefault((site, ts.hour), chance.choices(STYLES, k=4))
        values = [
            style(chance) if chance.random() < (0.8 if old is None else 0.1) else old
            for style, old in zip(styles, earlier, strict=True)
        ]
        return Reading(f"S{site}", ts, *values)

    def expect(self, items):
        added, conflicts = 0, []
        for index, (code, ts, *values) in enumerate(items):
            key = (int(code[1:]), ts)
            pairs = list(zip(self.known.get(key, [None] * 4), values, strict=True))
            if any(None not in pair and pair[0] != pair[1] for pair in pairs):
                conflicts.append(index)
            elif key not in self.known or any(a is None and b is not None for a, b in pairs):
                self.known[key] = tuple(b if a is None else a for a, b in pairs)
                added += 1
        return added, len(items) - added - len(conflicts), conflicts

    @property
    def readings(self):
        return bits((*key, *values) for key, values in self.known.items())


async def test_packing_then_reading_gives_what_was_sent(gateway, property_runs):
    sender = Sender(0)
    for turn in range(3 * property_runs):
        hours = [5, 6, 11, 12, 30][: 2 + turn // 12] + [0] * (turn > 20)
        items = [sender.item(hours) for _ in range(sender.chance.choice([3, 20, 80]))]
        items = list({item[:2]: item for item in items}.values())
        assert await send(gateway, items) == sender.expect(items)
        await packing_turn(gateway)
        assert await stored(gateway.pools.common) == sender.readings

    async def answers():
        found = []
        async with gateway.read() as tx:
            for site_id in range(1, SITES + 1):
                page = Page(limit=17)
                while rows := await readings.search(tx.conn, page, site_id, ALWAYS):
                    found += [(site_id, *row.values()) for row in rows]
                    page = Page(rows[-1]["ts"], 17)
        return bits(found)

    assert await answers() == sender.readings
    await pack_all(gateway)
    assert await answers() == await stored(gateway.pools.common) == sender.readings
    hours = {(site_id, ts.date(), ts.hour) for site_id, ts in sender.known}
    assert await gateway.pools.common.fetchval("SELECT count(*) FROM packed_readings") == len(hours)


async def test_late_writers_and_readers_race_with_the_packer(gateway):
    """Two devices send a field each of the same readings, in different orders."""
    times = [DAY + n * timedelta(minutes=20) for n in range(36)]
    keys = [(site, ts) for site in range(1, SITES + 1) for ts in times]
    acknowledged = set()

    async def device(field, seed):
        order = Random(seed).sample(keys, len(keys))
        for first in range(0, len(keys), 9):
            some = order[first : first + 9]
            items = [Reading(f"S{n}", ts, None)._replace(**{field: n / 8}) for n, ts in some]
            assert await send(gateway, items) == (len(some), 0, [])
            acknowledged.update(some)

    async def pack():
        while not devices.done():
            await packing_turn(gateway)

    async def read():
        while not devices.done():
            at_least = set(acknowledged)
            async with gateway.read() as tx:
                await asyncio.sleep(0.02)
                seen = [row[:2] for row in await stored(tx.conn)]
            assert len(seen) == len(set(seen))
            assert at_least <= set(seen)

    devices = asyncio.gather(device("p_kw", 1), device("e_kwh", 2))
    await asyncio.gather(devices, pack(), read())
    assert await gateway.pools.common.fetchval("SELECT count(*) FROM packed_readings")
    await pack_all(gateway)
    assert await stored(gateway.pools.common) == bits(
        (n, ts, n / 8, None, n / 8, None) for n, ts in keys
    )


async def test_space_is_given_back_once_no_snapshot_needs_it(gateway, database, sandbox, tmp_path):
    items = [
        Reading(f"S{site}", DAY + n * timedelta(seconds=12), n / 1000, None, n + 0.5)
        for site in range(1, SITES + 1)
        for n in range(300)
    ]
    await set_clock(gateway, DAY + 23 * HOUR)
    await send(gateway, items)
    await packing_turn(gateway)
    assert database.one("SELECT settled_to FROM packing") is None
    sent, quarter = await stored(gateway.pools.common), Period(DAY + HOUR / 4, DAY + HOUR / 2)

    async def series():
        async with gateway.read() as tx:
            return (
                await readings.around(tx.conn, [1, 7], quarter, HOUR / 30),
                await readings.power_around(tx.conn, [1, 7], quarter, HOUR / 30, "-p_kw"),
                await readings.power_offsets_us(tx.conn, [1, 7], quarter),
                await readings.latest_power(tx.conn, 1, quarter),
            )

    before = await series()
    assert len(before[0][7][0].offsets_us) == 75 + 2 * 10 + 1
    await set_clock(gateway, DAY + 24 * HOUR)
    async with gateway.read() as old:
        for _ in range(3):
            await packing_turn(gateway)
        assert 0 < database.one("SELECT count(*) FROM packed_readings") < SITES
        file = tmp_path / "mid-sweep.zip"
        await backups.back_up(Settings(database_url=database.url), file, raw_readings=True)
        for _ in range(12):
            await packing_turn(gateway)
        assert database.one("SELECT count(*) FROM packed_readings") == SITES
        assert await stored(old.conn) == await stored(gateway.pools.common) == sent
    raw_bytes = """
        SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relname = 'readings'
        OR oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = 'readings'::regclass)
    """
    while database.one(raw_bytes) > 8192:  # an empty index
        await packing_turn(gateway)
    assert await series() == before

    was_plain = not database.sql("SELECT FROM pg_extension WHERE extname = 'timescaledb'")
    with new_database(sandbox, timescaledb=was_plain) as other:
        await backups.restore(Settings(database_url=other.url), file)
        async with opened(other) as second:
            assert await send(second, items) == (0, len(items), [])
            await pack_all(second)
            assert await stored(second.pools.common) == sent


@pytest.mark.parametrize("database", [True], indirect=True)
async def test_what_only_sql_can_store_is_kept_too(gateway, database):
    values = [math.nan, math.inf, -math.inf, None, 1.5]
    rows = [(1, DAY + n * MICROSECOND, v, None, None, None) for n, v in enumerate(values)]
    await gateway.pools.common.executemany(
        "INSERT INTO readings (site_id, ts, p_kw) VALUES ($1, $2, $3)", [row[:3] for row in rows]
    )
    await pack_all(gateway)
    assert database.one(UNPACKED) == 0
    assert await stored(gateway.pools.common) == bits(rows)


async def test_the_readings_that_an_earlier_release_kept_are_packed_once(database, monkeypatch):
    """It was stopped between copying a reading aside and dropping it."""
    add = "INSERT INTO {} (site_id, ts, p_kw) SELECT 1, unnest($1::timestamptz[]), 2"
    times = [DAY + n * HOUR / 2 for n in range(4)]
    async with opened(database) as gateway:
        with monkeypatch.context() as patch:
            earlier = [each for each in schema.migrations() if each[0] < 47]
            patch.setattr(schema, "migrations", lambda: earlier)
            await wiring.prepare_database(gateway)
        database.sql("INSERT INTO sites (code) VALUES ('S1')")
        database.sql(add.format("kept_readings"), times[:3:2])
        database.sql(add.format("readings"), times[1:])
        await wiring.prepare_database(gateway)
        await set_clock(gateway, DAY + timedelta(days=2))
        assert await send(gateway, [Reading("S1", ts, 2.0) for ts in times]) == (0, 4, [])
        await pack_all(gateway)
        assert await stored(gateway.pools.common) == bits(
            (1, ts, 2.0, None, None, None) for ts in times
        )
