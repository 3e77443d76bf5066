"""Running a shift in a sandbox, and reading what the workers make of it."""

from contextlib import contextmanager

from tests.support.world import instant


@contextmanager
def unmeasured(world):
    """Keep the worker from measuring running orders."""
    put_off = "UPDATE chores SET due_at = now() + $1 * interval '1 s' WHERE name = 'live'"
    world.server.sql(put_off, 60)
    try:
        yield
    finally:
        world.server.sql(put_off, 0)


def draw(world, loads_kw, start, end):
    """Move the clock to `end`, with these sites' steady power since `start`."""
    with unmeasured(world):  # or it would find the sites silent, until their readings come
        world.clock(end)
        for site, kw in loads_kw.items():
            readings = world.readings(kw, start, end, every_seconds=5, site=site)
            world.api.ok("POST", "/telemetry", readings)


def wait_for_round(world, *chores):
    """Wait for a whole round of each chore in turn: by default, live figures and then alarms."""
    for chore in chores or ("live", "alarms"):
        world.server.sql("UPDATE chores SET done_to = NULL, due_at = now() WHERE name = $1", chore)
        done = "SELECT FROM chores WHERE name = $1 AND done_to IS NOT NULL"
        world.until(lambda chore=chore, done=done: world.server.sql(done, chore))


def shift_live(world, activation):
    """The first shift's delivered and unknown power."""
    wait_for_round(world, "live")
    live = world.api.read(f"/activations/{activation['id']}")["shifts"][0]["live"]
    return live["delivered_kw"], live["unknown_kw"]


def alarms_of(world, *kinds, active=True):
    """The alarms of this world's day, in the order of their kinds."""
    found = world.api.items("/alarms", **({} if active is None else {"active": active}))
    own = [a for a in found if instant(a["raised_at"]) >= instant(world.at("00:00"))]
    return [alarm for kind in kinds for alarm in own if alarm["kind"] == kind]
