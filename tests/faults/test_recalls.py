"""Readings that a killed broker lost, where no gap shows it."""

from contextlib import closing
from datetime import date

import pytest

from tests.support.load import Sender
from tests.support.server import Server, eventually
from tests.support.world import World, instant


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("recalls") / "data") as server:
        yield server


def test_first_last_and_irregular_readings_are_asked_for_and_a_steady_site_is_left_alone(server):
    world = World(server)
    noon = int(instant(world.at("12:00")).timestamp())
    # The seconds from noon of its readings: stored, then lost by the broker, then stored.
    lives = {
        "first": ([], [-20, -10], [0, 10, 20, 30]),
        "only": ([], [-10], []),
        "young": ([-20], [-10], [0]),
        "last": ([-50, -40, -30, -20], [-10], []),
        "fast": ([-5, -4, -3, -2], [-1], [0, 1]),
        "irregular": ([-40, -30, -20, -17, -7], [-5], [1]),
        "steady": ([-40, -30, -20, -10], [], [0, 10]),
    }
    sites = dict(zip(lives, world.aggregation("A", [500] * len(lives)), strict=True))
    login = world.credentials(world.provider, "providers")

    def report(part):
        sent = [
            platform.report({"site": sites[name], "ts": noon + second, "p_kw": 1})
            for name, life in lives.items()
            for second in life[part]
        ]
        eventually(lambda: all(each.is_published() for each in sent))

    def until_surveyed(*parts):
        count = sum(len(life[part]) for life in lives.values() for part in parts)
        eventually(lambda: server.sql("SELECT count(*) FROM reporting.readings") == [(count,)])
        eventually(
            lambda: not server.sql("SELECT FROM arrivals UNION ALL SELECT FROM broker_breaks")
        )

    with closing(Sender(login, "providers", server.connection["mqtt_port"])) as platform:
        assert platform.listening.wait(30)
        report(0)
        until_surveyed(0)
        ingest = server.child("ingest")
        ingest.suspend()
        report(1)
        platform.listening.clear()
        server.child("mosquitto").kill()
        ingest.kill()
        world.until(lambda: server.log.read_text().count("had no session") == 2)
        world.until(server.is_ready)
        assert platform.listening.wait(30)
        report(2)
        until_surveyed(0, 2)
        assert server.sql("SELECT FROM gaps") == []
        server.sql("UPDATE recalls SET ask_at = now()")  # and skip their wait
        until_surveyed(0, 1, 2)
    assert platform.asked == set(sites.values()) - {sites["steady"]}
    assert server.sql("SELECT FROM rejections") == []


def test_a_request_whose_answer_may_have_been_lost_is_made_again(server):
    world = World(server, date(2027, 1, 13))
    site = world.plant("A")
    readings = world.readings(1, "11:50", "12:00", 10, site=site)
    world.api.ok("POST", "/telemetry", readings[:20] + readings[30:])
    eventually(lambda: server.sql("SELECT FROM gaps WHERE asks = 1"))
    (first,) = server.sql("UPDATE gaps SET asks = 3, ask_at = NULL RETURNING asked_at")
    server.child("mosquitto").kill()
    eventually(lambda: server.sql("SELECT FROM gaps WHERE asks = 3 AND asked_at > $1", *first))
