"""Tests of demand, thermal and storage units, through the public interface."""

import html
import io
import re
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from tests.support.browser import Reader
from tests.support.replay import replayed
from tests.support.world import instant

OCTOBER = datetime(2026, 9, 30, 22, tzinfo=UTC)
AUTUMN_HOURS = 92 * 24 + 1


def generator(world, name, kind, **more):
    return world.plant(name, programme_kw=None, loss_percent=5, unit={"kind": kind} | more)


def load_hours(world, site, kwh_by_hour):
    """Hourly readings, counted from the start of October."""
    time = [(OCTOBER + timedelta(hours=n)).isoformat() for n in range(AUTUMN_HOURS + 1)]
    rows = [f"{time[n]},{time[n + 1]},{kwh}" for n, kwh in kwh_by_hour.items()]
    content = "\n".join(["start,end,kwh", *rows])
    world.api.ok("POST", f"/sites/{site}/meter-readings", content=content)


def reason(world, name):
    found = {row["unit"]: row for row in world.api.items("/tests/candidates")}
    return found[world.code(name)]["reason"]


def ordered(world, name, start, end):
    return world.activate(start, end, units=[name], kind="test")["orders"][0]


def refusal(world, name, start, end, kind="test"):
    body = world.span(start, end) | {"units": [world.code(name)], "kind": kind}
    problem = world.api.refused(422, "POST", "/activations", body)
    return problem["skipped"][0]["reason"] if "skipped" in problem else problem["code"]


def history(world, name):
    found = world.api.items("/tests", unit=world.code(name))
    return [(test["attempt"], test["outcome"], test["hidden_unavailability"]) for test in found]


def test_a_thermal_unit_is_tested_and_its_failure_is_hidden_unavailability(world):
    api, site = world.api, generator(world, "T", "thermal", startup_minutes=240)
    outages = f"/units/{world.code('T')}/unavailabilities"
    assert api.read(f"/units/{world.code('T')}")["startup_minutes"] == 240

    # A hole is not zero, and a corrected reading no longer counts.
    load_hours(world, site, dict.fromkeys(range(1, AUTUMN_HOURS), 0))
    assert reason(world, "T") == "output_unknown"
    assert refusal(world, "T", "18:00", "21:00") == "not_due"
    load_hours(world, site, {0: 0, 1: 0, AUTUMN_HOURS - 2: 0, AUTUMN_HOURS - 1: 7})
    assert refusal(world, "T", "18:00", "21:00") == "not_due"
    load_hours(world, site, {AUTUMN_HOURS - 2: 0, AUTUMN_HOURS - 1: 0})
    assert reason(world, "T") == "no_output"
    assert world.names(api.items("/tests/candidates", due=True, limit=1)) == ["T"]

    assert refusal(world, "T", "15:45", "19:00") == "notice_too_short"
    assert refusal(world, "T", "18:00", "21:00", "real") == "not_eligible"
    reader = Reader.of(world.server)
    link = html.unescape(re.search(r'href="(/activate\?[^"]+)', reader.html("/tests"))[1])
    assert "start=16%3A00&end=19%3A00" in link
    assert "Ordered to deliver its firm power" in reader.text(f"{link}&draft=x")

    order = ordered(world, "T", "18:00", "21:00")
    path = f"/orders/{order['id']}"
    assert (order["direction"], order["reduce_kw"], order["flags"]) == ("deliver", 2000, [])
    amend = f"/activations/{order['activation_id']}/amend"
    assert api.refused(409, "POST", amend, {"need_kw": 1000})["code"] == "test_not_amendable"
    with world.connect(site) as field:
        (entry,) = field.book(lambda book: book["orders"])["orders"]
    assert (entry["unit_reduce_kw"], entry["limits"], entry["unit_deliver_kw"]) == (0, [], 2000)
    assert [target["kw"] for target in entry["targets"]] == [2000] * 12

    # It starts half an hour late: 1,000 of 6,000 kWh. Own generation outranks export.
    def send(readings):
        api.ok("POST", "/telemetry", [reading | {"site": site} for reading in readings])

    world.clock("18:40")
    send(world.readings(30, "18:00", "18:30") + world.readings(-2000, "18:30", "18:40"))
    world.until(lambda: api.read(f"{path}/progress")["spent_kwh"] == 1000)
    assert api.read(f"{path}/progress")["samples"][-1]["busbar_kw"] == 2000
    assert "Output now 2.00 MW Target: 2.00 MW" in reader.text(path)
    world.clock("21:00")
    send(world.readings(-1500, "18:40", "21:00", gen_kw=2000))
    world.verification(order["id"], verdict="failed", final=False, shortfall_high_kwh=1000)
    assert api.items(outages) == []

    world.meter(site, [0, 0] + [500] * 10)
    world.verification(order["id"], final=True, flags=["hidden_unavailability"])
    (found,) = api.items(outages)
    assert [instant(found[edge]) for edge in ("start", "end")] == [
        instant(world.at(clock)) for clock in ("18:00", "18:30")
    ]
    assert api.refused(409, "DELETE", f"{outages}/{found['id']}")["code"] == "found_by_test"
    assert api.items(outages) == [found]
    assert (
        found["reason"]
        == f"Hidden unavailability, found by the failed test of order {order['id']}."
    )
    assert (history(world, "T"), reason(world, "T")) == ([(1, "failed", True)], "repeat")
    for page in (path, f"{path}/report"):
        assert "Output against the target" in reader.text(page)
        assert not re.search("onsumption|eiling|Reduction", reader.text(page))
    assert "Hidden unavailability" in reader.text("/tests/history")
    assert "2.00 MW Output ordered" in reader.text("/orders", unit=world.code("T"))
    figures = api.get("/exports/order-figures.xlsx", params={"order_id": order["id"]})
    book = openpyxl.load_workbook(io.BytesIO(figures.content))
    columns = {name: cells for sheet in book for name, *cells in zip(*sheet.values, strict=True)}
    assert (columns["target_kwh"], columns["direction"]) == ([500] * 12, ["deliver"])

    world.meter(site, [350.5, 350] + [500] * 10)  # 299.5 kWh short, of 300 allowed
    # Its own telemetry showed no output in that half hour.
    world.verification(order["id"], verdict="passed", flags=["metering_conflict"], final=False)
    api.ok("POST", f"{path}/decision", {"verdict": "passed", "reason": "The telemetry was down"})
    assert (api.items(outages), history(world, "T")) == ([], [(1, "passed", False)])
    revisions = replayed(world.server, order["id"], "deliver")
    assert ["hidden_unavailability"] in [each["flags"] for each in revisions]


def test_declarations_that_overlap_do_not_add_up(world):
    load_hours(world, generator(world, "T", "thermal"), dict.fromkeys(range(AUTUMN_HOURS), 0))
    outages = f"/units/{world.code('T')}/unavailabilities"
    for kw in (4000, 3000, 4001):  # of 6,000 kW, its firm 2,000 can spare 4,000
        outage = world.span("17:00", "22:00") | {"reason": "Boiler", "unavailable_kw": kw}
        last = world.api.ok("POST", outages, outage)
    assert refusal(world, "T", "18:00", "21:00") == "unavailable"
    world.api.ok("DELETE", f"{outages}/{last['id']}")
    assert ordered(world, "T", "18:00", "21:00")["reduce_kw"] == 2000


@pytest.mark.parametrize("kind", ["demand", "storage"])
def test_three_attempts_at_most(world, kind):
    site = generator(world, "A", kind) if kind == "storage" else world.plant("A")
    if kind == "storage":
        load_hours(world, site, dict.fromkeys(range(31 * 24 + 1, AUTUMN_HOURS), 0))
    dropped = world.activate("15:00", "16:00", units=["A"], kind="test")
    assert bool(dropped["warnings"]) == (kind == "demand" and world.day.month < 6)
    world.api.ok("POST", f"/activations/{dropped['id']}/cancel")

    # Each is released after a quarter-hour, so that the day has room for four.
    exactly_5_percent = [475 if kind == "storage" else 775]
    for start, released, end in (("15:00", "15:15", "16:00"), ("18:15", "18:30", "19:15")):
        order = ordered(world, "A", start, end)
        world.clock(released)
        world.api.ok("POST", f"/orders/{order['id']}/cancel")
        world.meter(site, exactly_5_percent, start=start)
        world.verification(order["id"], verdict="failed", final=True, shortfall_percent=5)
    ordered(world, "A", "21:30", "22:30")
    assert refusal(world, "A", "23:00", "24:00") == "no_attempts_left"
    assert reason(world, "A") == "no_attempts_left"
    assert history(world, "A") == [
        (None, "void", False),
        (1, "failed", False),
        (2, "failed", False),
        (3, "pending", False),
    ]

    rival = world.server.as_role("provider", provider=world.add_provider("R"))
    assert rival.items("/tests") == rival.items("/tests/candidates") == []
