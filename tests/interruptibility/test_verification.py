"""Interruptions' verdicts and relays' trips, through the public interface."""

import csv
import io

import openpyxl

from tests.support.browser import Reader


def interrupt(world, name, start="18:00", end="19:00"):
    return world.interrupt(start, end, units=[name])["orders"][0]["id"]


def send(world, site, p_kw, start, end, **more):
    world.api.ok("POST", "/telemetry", world.readings(p_kw, start, end, site=site, **more))


def send_records(world, site, kw, hour=18):
    clocks = [f"{hour}:{5 * n}" for n in range(len(kw) + 1)]
    items = [
        {"site": site, **world.span(*clocks[n : n + 2]), "kwh": each / 12}
        for n, each in enumerate(kw)
    ]
    world.api.ok("POST", "/telemetry", items)


def send_generation(world, name, kind, kw, start="18:00", end="19:00", api=None):
    path = f"/contracts/{world.code(name)}/generation/{kind}"
    return (api or world.api).ok("POST", path, {"periods": [world.span(start, end) | {"kw": kw}]})


def test_a_failure_is_weighed_against_pa_shown_and_exported(world):
    site = world.contract("A", small=0, large=1)
    world.meter(site, [3000] * 12, start="06:00")  # three hours at 12,000 kW
    order = interrupt(world, "A")
    world.clock("19:00")
    send_records(world, site, [5000, 3000, 2400] + [2000] * 9)
    world.meter(site, [866, 500, 500, 500])
    figures = world.verification(order, verdict="failed", final=True)["interruption"]
    assert (figures["pa_kw"], figures["pa_hours"], figures["pa_hours_unknown"]) == (12_000, 3, 3)

    world.meter(site, [4000] * 12, start="09:00")  # three at 16,000 kW make it 14,000
    revised = world.wait_for_order(
        order, lambda o: o["verification"]["interruption"]["pa_kw"] == 14_000
    )
    figures = revised["verification"]["interruption"]
    assert (figures["pd_kw"], figures["failed_periods"], figures["periods"]) == (5000, 3, 12)
    assert figures["first_failure_percent"] == 9.5367431640625  # 3.125 x 1.25^5

    reader = Reader.of(world.server, "provider", world.provider)
    for path in (f"/orders/{order}", f"/orders/{order}/report"):
        text = reader.text(path)
        assert "3 of 12 five-minute periods went above Pmax" in text
        assert "Pa 14,000.000 kW" in text
        assert "9.5367 %" in text
        assert "usbars" not in text
    assert "3 of 12 periods" in reader.text("/orders")
    assert 'data-series="excess"' in reader.html(f"/orders/{order}")

    table = world.api.get("/exports/order-figures.csv", params={"order_id": order})
    rows = list(csv.DictReader(io.StringIO(table.content.decode("utf-8-sig")), delimiter=";"))
    assert [(row["site"], row["kw"], row["pmax_kw"]) for row in rows[2:4]] == [
        (site, "2400", "2000"),
        (site, "2000", "2000"),
    ]
    book = world.api.get("/exports/order-figures.xlsx", params={"order_id": order})
    sheet = openpyxl.load_workbook(io.BytesIO(book.content))["Interruption"]
    assert dict(zip(*sheet.values, strict=True))["pa_kw"] == 14_000


def test_telemetry_stands_in_inside_a_quarter_hour_until_records_come(world):
    site = world.contract("A")
    order = interrupt(world, "A", "18:00", "18:10")
    path, reader = f"/orders/{order}", Reader.of(world.server, language="es")
    assert world.api.read(f"{path}/progress")["outlook"] == "not_started"
    assert "Potencia residual" in reader.text(path)
    world.clock("18:05")
    send(world, site, 1900, "18:00", "18:05")
    assert world.api.read(f"{path}/progress")["outlook"] == "on_track"
    assert "1.900,0 kW ✓ Cumple" in reader.text(path)

    world.clock("18:10")
    assert world.verification(order, verdict="unverifiable")["flags"] == ["metering_missing"]
    assert "de 2 periodos. Si no llegan" in reader.text(path)
    send(world, site, 1900, "18:05", "18:10")
    passed = world.verification(order, verdict="passed", final=False)
    assert {(p["kw"], p["source"]) for p in passed["periods"]} == {(1900, "power")}
    send_records(world, site, [1920, 1920])
    world.verification(order, verdict="passed", final=True)


def test_what_cannot_be_verified_fails_only_when_an_operator_confirms_it(world):
    world.contract("A")
    order = interrupt(world, "A")
    world.clock("19:00")
    world.verification(order, verdict="unverifiable", final=False)
    decision = {"verdict": "failed", "reason": "No records, and no telemetry."}
    world.api.ok("POST", f"/orders/{order}/decision", decision)
    found = world.verification(order, verdict="failed", final=True)
    assert found["interruption"]["first_failure_percent"] == 25  # 3.125 x 1^2 x 2^3

    decision = {"verdict": "void", "reason": "Never sent.", "revision": found["revision"]}
    world.api.ok("POST", f"/orders/{order}/decision", decision)
    draft = world.api.read(f"/settlements/{world.day:%Y-%m}")["lines"]
    (line,) = (each for each in draft if order in each["orders"])
    assert (line["amount_eur"], line["inputs"]["forfeited_for"]) == ("0.00", ["void_order"])


def test_a_unit_is_not_ordered_for_a_shift_after_its_site_leaves(world):
    world.contract("A", site={"valid_to": world.at("19:00")})
    called = world.interrupt("18:00", "20:00", units=["A"], shift_minutes=60, allow_partial=True)
    assert [order["shift"] for order in called["orders"]] == [1]
    assert [skip["reason"] for skip in called["shifts"][1]["skipped"]] == ["not_eligible"]


def test_generation_keeps_to_the_programme_that_came_before_the_order(world):
    site = world.contract("A", associated_generation=True)
    world.contract("B")
    own = world.server.as_role("provider", provider=world.provider)
    send_generation(world, "A", "programmes", 4000, api=own)
    order = interrupt(world, "A", "18:00", "18:10")
    assert send_generation(world, "A", "programmes", 100, api=own)["warnings"]
    world.clock("19:00")
    send_records(world, site, [1800, 1800])
    send(world, site, 1800, "18:00", "18:10")
    assert "output is unknown" in world.verification(order, flags=[])["summary"]
    send_generation(world, "A", "readings", 3800)
    world.verification(order, verdict="passed", final=True)
    send(world, site, 1800, "18:00:01", "18:10", gen_kw=3799)  # for a part, it outranks the hour
    (output,) = world.verification(order, verdict="failed")["interruption"]["generation"]
    assert (output["least_kw"], output["kw"], output["source"]) == (3800, 3799, "power")
    assert "3,799.0 kW ✕ Short" in Reader.of(world.server).text(f"/orders/{order}")

    path = f"/contracts/{world.code('A')}/generation"
    body = {"periods": [world.span("18:00", "19:00") | {"kw": 1}]}
    assert [each["periods"][0]["kw"] for each in own.items(f"{path}/programmes")] == [4000, 100]
    own.refused(403, "POST", f"{path}/readings", body)
    other = world.server.as_role("provider", provider=world.add_provider("Q"))
    other.refused(404, "POST", f"{path}/programmes", body)
    other.refused(404, "GET", f"{path}/programmes")
    world.api.refused(409, "POST", f"/contracts/{world.code('B')}/generation/programmes", body)
    part = {"periods": [world.span("18:00", "18:15") | {"kw": 1}]}
    assert own.refused(422, "POST", f"{path}/programmes", part)["code"] == "not_aligned"


def test_a_relay_event_is_checked_decided_and_private(world):
    shed, kept = (
        world.contract("A"),
        world.contract("B", unit={"provider": world.add_provider("Q")}),
    )
    a, b = world.code("A"), world.code("B")
    body = {"start": world.at("13:00:30"), "frequency_hz": 48.9, "contracts": [a, b]}
    assert world.api.refused(422, "POST", "/relay-events", body)["code"] == "event_in_future"
    world.clock("13:02")
    world.api.refused(422, "POST", "/relay-events", body | {"contracts": [a, "nobody"]})
    world.api.refused(422, "POST", "/relay-events", body | {"signals": ["nobody"]})
    event = world.api.ok("POST", "/relay-events", body | {"signals": [a]})
    assert [trip["verdict"] for trip in event["trips"]] == ["pending", "pending"]
    assert world.api.refused(409, "POST", "/relay-events", body)["code"] == "overlapping_event"
    path, failed = f"/relay-events/{event['id']}", {"verdict": "failed", "reason": "It stayed on."}
    world.api.refused(409, "POST", f"{path}/trips/{b}/decision", failed)

    world.clock("13:06")
    send(world, shed, 500, "13:01", "13:06")
    send(world, kept, 15_000, "13:01", "13:06")
    trips = world.api.read(path)["trips"]
    assert [(t["verdict"], t["final"]) for t in trips] == [("passed", False), ("failed", False)]
    decided = world.api.ok("POST", f"{path}/trips/{b}/decision", failed)
    assert (decided["trips_failed"], decided["trips_undecided"]) == (1, 1)
    assert world.api.items("/audit", action="relay_event.decide")[-1]["details"]["contract"] == b

    own = world.server.as_role("provider", provider=world.provider)
    (listed,) = own.items("/relay-events")
    assert (listed["trips_total"], listed["trips_failed"]) == (1, 0)
    assert [trip["contract"] for trip in own.read(path)["trips"]] == [a]
    assert b not in Reader.of(world.server, "provider", world.provider).text(path)
    own.refused(403, "POST", f"{path}/trips/{a}/decision", failed)
    own.refused(403, "POST", "/relay-events", body)
    world.server.as_role("provider", provider=world.add_provider("R")).refused(404, "GET", path)
