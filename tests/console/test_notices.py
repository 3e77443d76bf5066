from tests.support.browser import Reader
from tests.support.world import MADRID, instant


def feed(world, **params):
    with Reader(world.server) as anyone:
        return anyone.get("/notices.json", params=world.span("00:00", "24:00") | params)


def periods_once(world, status):
    def notice():
        found = feed(world).json()["items"]
        return found and found[0]["status"] == status and found[0]

    return [
        (
            *(f"{instant(period[edge]).astimezone(MADRID):%H:%M}" for edge in ("start", "end")),
            *(period[f"{name}_kw"] for name in ("activated", "cancelled", "released")),
        )
        for period in world.until(notice)["periods"]
    ]


def test_a_notice_tells_what_was_cancelled_cut_off_and_released(world):
    world.plant("A", 2000)
    world.plant("B", 3000)
    activation = world.activate("18:00", "21:00", units=["A", "B"], reason="A private reason")
    path = f"/activations/{activation['id']}"
    assert periods_once(world, "upcoming") == [("18:00", "21:00", 5000, 0, 0)]

    world.api.ok("POST", f"/orders/{activation['orders'][0]['id']}/cancel", {})
    world.api.ok("POST", f"{path}/amend", {"end": world.at("20:00")})
    world.clock("18:10")
    cut_off = ("20:00", "21:00", 0, 5000, 0)
    assert periods_once(world, "running") == [("18:00", "20:00", 3000, 2000, 0), cut_off]

    world.clock("18:20")
    world.api.ok("POST", f"{path}/cancel", {})
    assert periods_once(world, "released") == [
        ("18:00", "18:20", 3000, 2000, 0),
        ("18:20", "20:00", 0, 2000, 3000),
        cut_off,
    ]
    page = Reader(world.server).text("/notices", **world.span("00:00", "24:00"))
    assert "18:20\N{EN DASH}20:00 0.00 MW 2.00 MW 3.00 MW" in page
    for public in (Reader(world.server).html("/notices"), feed(world).text):
        assert world.prefix not in public
        assert "private" not in public


def test_tests_and_the_sandbox_are_marked_and_the_feed_pages(world):
    world.plant("A")
    real = world.activate(units=["A"])["id"]
    test = world.activate("20:00", "21:00", units=["A"], kind="test")["id"]
    world.api.ok("POST", f"/activations/{test}/cancel", {})

    first = feed(world, limit=1).json()
    second = feed(world, limit=1, cursor=first["next"]).json()
    assert [(n["id"], n["kind"], n["status"]) for n in first["items"] + second["items"]] == [
        (test, "test", "cancelled"),
        (real, "real", "upcoming"),
    ]
    assert (first["sandbox"], second["next"]) == (True, None)
    assert [notice["id"] for notice in feed(world, kind="real").json()["items"]] == [real]

    page = Reader(world.server, "es").get("/notices", params=world.span("00:00", "24:00"))
    assert "SIMULACIÓN" in page.text
    assert "Prueba" in page.text
    assert "default-src 'none'" in page.headers["content-security-policy"]

    world.clock("19:00")
    world.until(lambda: feed(world, kind="real").json()["items"][0]["status"] == "ended")


def test_the_feed_refuses_bad_parameters_in_json(world):
    assert feed(world, cursor="nonsense").json()["code"] == "invalid_cursor"
    assert feed(world, unit="A").json()["code"] == "unknown_parameter"
