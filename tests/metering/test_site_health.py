import socket
from contextlib import suppress

from tests.support.field import Field
from tests.support.world import instant


def send(world, site, start, end, every_seconds=10):
    world.api.ok("POST", "/telemetry", world.readings(1, start, end, every_seconds, site=site))


def health(world, site, **wanted):
    seen = {}

    def matches():
        seen.update(world.api.read(f"/sites/{site}/health"))
        return wanted.items() <= seen.items()

    with suppress(AssertionError):
        world.until(matches, 15)
    assert matches(), seen
    return seen


def span(world, start, end):
    return instant(world.at(start)), instant(world.at(end))


def gaps(world, site):
    return [
        (instant(g["start"]), instant(g["end"])) for g in world.api.items(f"/sites/{site}/gaps")
    ]


def test_each_site_shows_what_is_wrong_with_it(world):
    sites = world.aggregation("A", [200] * 8)
    good, bare, unseen, silent, slow, ahead, bad, records = sites
    world.credentials(unseen)
    send(world, silent, "11:59", "12:00")
    world.clock("12:15")
    send(world, good, "12:14", "12:15")
    send(world, slow, "12:10", "12:15:01", 60)
    send(world, ahead, "12:16", "12:17:01")
    world.api.refused(422, "POST", "/telemetry", [{"site": bad, "ts": 0, "p_kw": 1}] * 2)
    world.api.ok("POST", "/telemetry", world.span("12:00", "12:15") | {"site": records, "kwh": 1})

    health(world, records, state="ok", period_seconds=900, sends_records=True)
    found = health(world, good, state="ok", period_seconds=10, clock_skew_seconds=-10, gaps=0)
    assert instant(found["last_seen_at"]) == instant(world.at("12:15"))
    health(world, bare, state="no_credentials", last_seen_at=None, period_seconds=None)
    health(world, unseen, state="never_seen")
    assert "12:00" in health(world, silent, state="silent")["detail"]
    assert "every 60 s" in health(world, slow, state="too_slow")["detail"]
    assert "2 min ahead" in health(world, ahead, state="clock_skewed")["detail"]
    rejected = health(world, bad, state="readings_rejected")
    assert [(r["reason"], r["count"]) for r in rejected["rejections"]] == [("too_old", 2)]
    assert "older than the raw retention" in rejected["detail"]

    def codes(api=world.api, **filters):
        return [item["code"] for item in api.items("/site-health", **filters)]

    counts = world.api.read("/site-health/counts", unit=world.code("A"))
    assert (counts["total"], counts["states"]["ok"], counts["states"]["silent"]) == (8, 2, 1)
    assert codes(provider=world.provider, limit=3) == sites
    assert codes(provider=world.provider, state=["silent", "too_slow"]) == [silent, slow]
    assert (codes(search=f"{world.prefix}-a3"), codes(search="%")) == ([unseen], [])
    rival = world.server.as_role("provider", provider=world.add_provider("R"))
    assert (codes(rival), rival.read("/site-health/counts")["total"]) == ([], 0)
    rival.refused(404, "GET", f"/sites/{good}/health")
    rival.refused(404, "GET", f"/sites/{good}/gaps")
    own = world.server.client(world.credentials(good)["token"])
    assert codes(own) == [good]
    own.refused(404, "GET", f"/sites/{slow}/health")

    world.clock("12:35")
    health(world, good, state="silent")
    health(world, records, state="ok")


def test_a_slow_clock_is_skew_and_a_backfill_is_not(world):
    behind, backfilling = world.aggregation("A", [500, 500])
    send(world, behind, "11:49", "11:50:01")
    send(world, backfilling, "10:00", "10:30")
    health(world, backfilling, state="ok", clock_skew_seconds=None)
    world.clock("12:03")
    send(world, backfilling, "10:30", "11:00")
    send(world, behind, "11:50:10", "11:53:01")
    assert "10 min behind" in health(world, behind, clock_skew_seconds=-600)["detail"]
    health(world, backfilling, state="ok", clock_skew_seconds=None)


def test_gaps_are_asked_of_whoever_sends_the_readings_and_shrink_as_they_fill(world):
    direct, relayed = world.aggregation("A", [500, 500])
    with world.connect(direct) as site, world.connect(world.provider, "providers") as platform:
        site.subscribe(f"{site.prefix}/resend")
        platform.subscribe(f"{platform.prefix}/resend")
        site.send(
            "telemetry",
            world.readings(1, "11:00", "11:10", 10) + world.readings(1, "11:20", "12:00", 10),
        )
        quarters = [("11:00", "11:15"), ("11:30", "11:45")]
        platform.send("telemetry", [world.span(*q) | {"site": relayed, "kwh": 1} for q in quarters])
        for client, code, start, end in (
            (site, direct, "11:09:50", "11:20"),
            (platform, relayed, "11:15", "11:30"),
        ):
            _, request = client.others.get(timeout=15)
            assert request["site"] == code
            assert (instant(request["start"]), instant(request["end"])) == span(world, start, end)

        platform.send("telemetry", world.span("11:15", "11:30") | {"site": relayed, "kwh": 1})
        site.send("telemetry", world.readings(1, "11:10", "11:15", 10))
        health(world, direct, gaps=1, gap_seconds=310)
        assert gaps(world, direct) == [span(world, "11:14:50", "11:20")]
        site.send("telemetry", world.readings(1, "11:15", "11:20", 10))
        health(world, direct, gaps=0, state="ok")
        health(world, relayed, gaps=0)


def test_a_gap_waits_for_a_silent_site_and_is_asked_for_three_times(world):
    site = world.plant("A")
    of_site = "site_id = (SELECT id FROM sites WHERE code = $1)"

    def asked(times, condition):
        query = f"SELECT FROM gaps WHERE {of_site} AND asks = {times} AND ask_at {condition}"
        world.until(lambda: world.server.sql(query, site), 15)

    def skip_the_wait():
        world.server.sql(f"UPDATE gaps SET ask_at = now() WHERE {of_site}", site)

    send(world, site, "11:50", "11:55")
    send(world, site, "11:55:10", "12:00")  # one reading is lost
    asked(1, "> now()")
    world.clock("14:00")
    health(world, site, state="silent")
    skip_the_wait()
    asked(1, "= 'infinity'")
    send(world, site, "14:00", "14:00:01")
    asked(2, "> now()")
    skip_the_wait()
    asked(3, "IS NULL")
    assert gaps(world, site) == [span(world, "11:54:50", "11:55:10")]  # and none for the jump


def test_a_polled_site_shows_its_fault_and_is_never_asked_for_gaps(world):
    given_up = (
        "SELECT FROM gaps JOIN sites ON id = site_id"
        " WHERE code = $1 AND asks = 0 AND ask_at IS NULL"
    )
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))  # and never listens
        device = {"host": "127.0.0.1", "port": dead.getsockname()[1], "template": "sdm630"}
        site = world.plant("A", modbus=device, valid_to=world.at("13:00"))
        send(world, site, "11:50", "11:55")
        send(world, site, "11:56", "12:00")
        world.until(lambda: world.server.sql(given_up, site), 15)
        found = health(world, site, state="modbus_fault", polled=True, gaps=1)
        assert found["modbus_fault"] in found["detail"]
        world.clock("13:00")


def test_readings_that_a_killed_broker_lost_are_asked_for_and_mend_the_verdict(own_world):
    world, server = own_world, own_world.server
    site = world.plant("A")
    credentials, order_id = world.credentials(site), world.order("A")
    world.clock("19:00")
    before, lost, after = (
        world.readings(3000, *span, 10)
        for span in (("18:00", "18:20"), ("18:20", "18:40"), ("18:40", "19:00"))
    )
    with Field(server, credentials) as controller:
        controller.send("telemetry", before)
        health(world, site, state="ok")
        ingest = server.child("ingest")
        ingest.suspend()
        controller.send("telemetry", lost)
        server.child("mosquitto").kill()
        ingest.kill()
        world.until(lambda: server.log.read_text().count("had no session") == 2)
    world.until(server.is_ready)
    with Field(server, credentials) as controller:
        controller.subscribe(f"{controller.prefix}/resend")
        controller.send("telemetry", after)
        _, request = controller.others.get(timeout=15)
        assert (instant(request["start"]), instant(request["end"])) == span(
            world, "18:19:50", "18:40"
        )
        assert [gap["ordered"] for gap in world.api.items(f"/sites/{site}/gaps")] == [True]
        world.verification(order_id, verdict="unverifiable")
        controller.send("telemetry", lost)
        world.verification(order_id, verdict="passed")
