"""Packing and retention in a gateway that serves, is killed, and sees 45 days pass."""

import asyncio
import os
import signal
import time
from contextlib import suppress
from datetime import timedelta
from random import Random

import asyncpg
import pytest

from gateway.core.database.connections import OUTAGES
from tests.support.storage import UNPACKED
from tests.support.world import instant

WAITING = """
    SELECT pid FROM pg_stat_activity
    WHERE wait_event_type = 'Lock' AND query LIKE '%WITH taken%'
"""
PACKED = "SELECT count(*) FROM packed_readings"
IN_THE_VIEW = "SELECT site, ts, p_kw, e_kwh FROM reporting.readings ORDER BY 1, 2"


def wait_days(world, days):
    now = instant(world.at("12:00")) + timedelta(days=days)
    world.api.ok("POST", "/sandbox/clock", {"now": now.isoformat()})


def test_kills_while_packing_lose_and_double_nothing(own_world):
    world, server = own_world, own_world.server
    sites = world.aggregation("A", [200] * 3)
    world.clock("24:00")
    sent = [
        item | {"p_kw": n / 1000, "e_kwh": n / 8}
        for site in sites
        for n, item in enumerate(world.readings(0, "01:00", "24:00", 600, site=site))
    ]
    world.api.ok("POST", "/telemetry", sent)
    expected = [(r["site"], r["ts"], r["p_kw"], r["e_kwh"]) for r in sent]

    def in_the_view():
        with suppress(*OUTAGES):
            return [(site, ts.timestamp(), *more) for site, ts, *more in server.sql(IN_THE_VIEW)]
        return None

    async def kill_in_a_step(kill):
        """A step waits for this lock with its sweep's place moved on, and not yet committed."""
        conn = await asyncpg.connect(server.connection["database_url"])
        try:
            await conn.execute("BEGIN; LOCK packed_readings IN SHARE MODE")
            wait_days(world, 2)
            kill(world.until(lambda: server.sql(WAITING))[0][0])
        finally:
            conn.terminate()

    for kill in (
        lambda _: server.child("verify").kill(),
        lambda pid: os.kill(pid, signal.SIGKILL),  # and so PostgreSQL recovers from a crash
    ):
        asyncio.run(kill_in_a_step(kill))
        assert world.until(in_the_view) == expected
    world.until(lambda: in_the_view() and server.sql(UNPACKED) == [(0,)])
    world.until(server.is_ready)
    assert in_the_view() == expected
    assert world.api.ok("POST", "/telemetry", sent)["stored"] == 0
    assert server.metric("relevo_readings_packed_total") == len(sent)


@pytest.mark.soak
def test_kills_at_any_moment_of_packing_lose_and_double_nothing(own_world):
    world, server, chance = own_world, own_world.server, Random(0)
    sites = world.aggregation("A", [200] * 130)
    last = int(instant(world.at("12:00")).timestamp())
    for site in sites:
        times = range(last - 3 * 86400, last, 1800)
        world.api.ok("POST", "/telemetry", [{"site": site, "ts": t, "p_kw": t % 97} for t in times])
    expected = server.sql(IN_THE_VIEW)
    assert len(expected) == 130 * 3 * 48
    wait_days(world, 2)
    for _ in range(10):
        packed = server.sql(PACKED)
        world.until(lambda was=packed: server.sql(PACKED) != was or server.sql(UNPACKED) == [(0,)])
        time.sleep(chance.uniform(0, 0.4))
        server.child("verify").kill()
        assert server.sql(IN_THE_VIEW) == expected
    world.until(lambda: server.sql(UNPACKED) == [(0,)], 90)
    assert server.sql(IN_THE_VIEW) == expected


def test_evidence_outlives_the_retention(own_world):
    world, api = own_world, own_world.api
    tripped, ordered, neither = world.contract("A"), world.plant("B"), world.plant("C")
    sites = (tripped, ordered, neither)
    world.order("B")
    world.clock("18:30")
    for site in sites:
        for start, end in (("06:00", "06:01"), ("17:55", "18:10"), ("18:20", "18:30")):
            api.ok(
                "POST",
                "/telemetry",
                world.readings(15_000, start, end, site=site),
            )
        api.refused(422, "POST", "/telemetry", [{"site": site, "ts": 0, "p_kw": 1}])
    event = {"start": world.at("18:01"), "frequency_hz": 48.9, "contracts": [world.code("A")]}
    path = f"/relay-events/{api.ok('POST', '/relay-events', event)['id']}"
    day = world.span("00:00", "24:00")

    def known(site):
        return (
            api.items(f"/sites/{site}/telemetry", **day),
            [(gap["start"], gap["end"]) for gap in api.items(f"/sites/{site}/gaps", **day)],
            api.items("/rejections", site=site, **day),
        )

    world.until(lambda: all(len(known(site)[1]) == 2 for site in sites))
    world.settle()
    before, trips = {site: known(site) for site in sites}, api.read(path)["trips"]
    assert [(trip["verdict"], trip["final"]) for trip in trips] == [("failed", False)]

    wait_days(world, 45)
    world.until(lambda: known(neither) == ([], [], []))
    for site in (tripped, ordered):
        readings, gaps, rejections = before[site]
        assert len(rejections) == 1
        assert known(site) == (readings[2:], gaps, rejections)  # all but those of 06:00
    assert api.read(path)["trips"] == trips

    world.server.sql("CREATE ROLE reader")
    world.server.sql("GRANT USAGE ON SCHEMA reporting TO reader")
    world.server.sql("GRANT SELECT ON reporting.readings TO reader")
    world.server.sql("SET ROLE reader")
    in_the_view = "SELECT count(*), avg(p_kw) FROM reporting.readings WHERE site = $1 AND ts >= $2"
    assert world.server.sql(in_the_view, ordered, instant(world.at("18:20"))) == [(20, 15_000)]
    hours = "SELECT DISTINCT hour = date_trunc('hour', ts, 'UTC') FROM reporting.readings"
    assert world.server.sql(hours) == [(True,)]


def test_readings_a_month_apart_make_no_chunks(world):
    site, chunks = world.plant("A"), "SELECT FROM pg_inherits WHERE inhparent = $1::text::regclass"
    times = [instant(world.at("11:00")) - n * timedelta(days=30) for n in range(2, 400)]
    quarter = timedelta(minutes=15)
    spans = [{"start": at.isoformat(), "end": (at + quarter).isoformat()} for at in times]
    before = len(world.server.sql(chunks, "meter_readings"))

    content = "\n".join(["start,end,kwh", *(f"{s['start']},{s['end']},1" for s in spans)])
    refusal = world.api.refused(422, "POST", f"/sites/{site}/meter-readings", content=content)
    assert refusal["code"] == "too_old"
    for items in (
        [{"site": site, "ts": each["start"], "p_kw": 1} for each in spans],
        [{"site": site, "kwh": 1} | each for each in spans],
    ):
        world.api.refused(422, "POST", "/telemetry", items)
    assert len(world.server.sql(chunks, "meter_readings")) == before
    assert (
        world.api.items(f"/sites/{site}/telemetry", end=world.at("12:00"), start=spans[-1]["start"])
        == []
    )
