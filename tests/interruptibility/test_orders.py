"""Interruptions on the path that they share with reductions."""

from adapters.modbus.decoding import Sample
from simulators.modbus import SimulatedController
from tests.support.modbus import address, devices, mbpoll
from tests.support.registry import as_provider
from tests.support.world import instant

BALANCING = {
    "upward_need_mwh": 3500,
    "tertiary_need_mwh": 600,
    "cost_without_eur": "400000",
    "cost_with_eur": "350000",
}


def refused(world, status=422, **body):
    body = {"service": "interruptibility", "option": "B"} | body
    if "units" in body:
        body["units"] = [world.code(name) for name in body["units"]]
    return world.api.refused(status, "POST", "/activations", body)


def test_option_a_limits_a_site_to_its_residual_power_at_once(world):
    site = world.contract("A")
    world.clock("12:02:17")  # outside the stress hours, which do not bind this service
    body = {"service": "interruptibility", "option": "A", "minutes": 30, "units": [world.code("A")]}
    with world.connect(site) as field:
        preview = world.api.ok("POST", "/activations", body | {"dry_run": True})
        world.clock("12:02:20")
        once = {"Idempotency-Key": world.code("key")}
        issued = world.api.ok(
            "POST", "/activations", body | {"plan": preview["plan"]}, headers=once
        )
        (order,) = issued["orders"]
        assert (order["phase"], order["reduce_kw"]) == ("running", 10_000)
        assert (order["execution"]["option"], issued["use"]) == ("A", "technical")
        assert instant(order["ack_due_at"]) == instant(world.at("12:03:20"))

        book = field.book(lambda book: book["orders"])
        (entry,) = book["orders"]
        (limit,) = entry["limits"]
        assert (entry["service"], entry["option"]) == ("interruptibility", "A")
        assert limit["kw"] == 2000  # with no losses taken off
        assert instant(limit["start"]) == instant(world.at("12:02:20"))
        assert instant(limit["end"]) == instant(world.at("12:32:20"))
        field.ack(book)
        assert world.wait_for_order(order["id"], lambda o: o["acknowledged_at"])["flags"] == []

        world.clock("12:04")
        assert world.api.ok("POST", "/activations", body, headers=once)["id"] == issued["id"]
        path = f"/activations/{issued['id']}"
        assert world.api.refused(409, "POST", f"{path}/amend", {})["code"] == "not_amendable"
        assert world.api.ok("POST", f"{path}/cancel")["orders"][0]["status"] == "released"
        assert (
            field.book(lambda book: book["orders"][0]["version"] == 2)["orders"][0]["limits"] == []
        )
    assert world.verification(order["id"])["verdict"] == "void"  # it ran for no whole record


def test_a_modbus_controller_is_given_the_residual_power(world):
    with devices({1: SimulatedController(Sample(15_000))}) as gateway:
        polled = {"modbus": address(gateway.port, "relevo"), "valid_to": world.at("24:00")}
        world.contract("A", site=polled)
        (order,) = world.interrupt("12:00", "12:40", "A", units=["A"])["orders"]
        world.wait_for_order(order["id"], lambda o: o["acknowledged_at"])
        assert mbpoll(gateway.port, 104, 1, "4:int") == [2_000_000]  # the limit in force, in watts
        assert mbpoll(gateway.port, 111, 1, "4") == [2]  # the service
        assert mbpoll(gateway.port, 126, 2, "4:int") == [instant(world.at("12:40")).timestamp(), -1]


def test_a_broken_limit_is_named_with_what_is_left(world):
    world.contract("A")
    world.contract("B")
    assert refused(world, **world.span("12:14", "13:00"), units=["A"])["code"] == "notice_too_short"
    assert refused(world, **world.span("13:00", "14:01"), units=["A"])["most"] == 60
    third = refused(world, **world.span("13:00", "16:00"), shift_minutes=60, units=["A"])
    assert (third["code"], third["most"], third["left"]) == ("orders_in_a_row", 2, 0)
    assert refused(world, **world.span("13:00", "14:00"), units=["A", "Z"])["code"] == "no_contract"
    assert not world.api.items("/orders", unit=world.code("A"))

    # Cancelled after their notice began, 39 hours and a half count although none ran.
    for minutes in [60] * 39 + [30]:
        body = {"service": "interruptibility", "option": "B", "units": [world.code("A")]}
        issued = world.api.ok("POST", "/activations", body | {"minutes": minutes})
        world.api.ok("POST", f"/activations/{issued['id']}/cancel")
    problem = refused(world, **world.span("18:00", "18:35"), units=["A"])
    assert (problem["code"], problem["most"], problem["left"]) == ("monthly_hours", 40, 0.5)
    assert "40 hours a month, and has 30 minutes left" in problem["detail"]
    early = world.interrupt("18:00", "18:30", units=["A"])
    world.api.ok(
        "POST", f"/activations/{early['id']}/cancel"
    )  # before its notice: it is given back
    assert world.interrupt("18:00", "18:30", units=["A"])["orders"]
    partial = world.interrupt("20:00", "21:00", units=["A", "B"], allow_partial=True)
    assert world.names(partial["orders"]) == ["B"]


def test_a_site_is_never_under_both_services(world):
    site = world.contract("A", unit={"awards": world.unit_body()["awards"]})
    world.programme("A", 15_000)
    world.contract("B")
    world.plant("C")
    assert world.queue() == ["A", "C"]
    world.interrupt("17:30", "18:05", units=["A"])
    assert world.queue() == ["A", "C"]  # it is no turn in the capacity queue
    shift = world.activate("18:00", "19:00", need_kw=2000)["shifts"][0]
    assert [skip["reason"] for skip in shift["skipped"]] == ["overlapping_order"]

    reduction = world.order("A", "19:00", "21:00")
    assert (
        refused(world, **world.span("20:55", "21:30"), units=["A"])["code"] == "overlapping_order"
    )

    # Nor by moving to another unit while the first order runs.
    moving = {"valid_from": world.at("20:00")}
    for code, unit in ((world.code("B1"), "D"), (site, "B")):
        world.api.ok("PUT", f"/units/{world.code('D')}", world.unit_body())
        cups = world.api.read(f"/sites/{code}")["cups"]
        world.api.ok("PUT", f"/sites/{code}", world.site_body(unit, cups=cups) | moving)
    assert (
        refused(world, **world.span("20:00", "21:00"), units=["B"])["code"] == "overlapping_order"
    )
    world.api.ok("POST", f"/orders/{reduction}/cancel")
    assert world.interrupt("20:00", "21:00", units=["B"])["orders"]

    # Nor is it interrupted twice, for one unit and then for another.
    back = world.site_body("A", cups=cups) | {"valid_from": world.at("20:30")}
    world.api.ok("PUT", f"/sites/{site}", back)
    assert (
        refused(world, **world.span("20:30", "21:00"), units=["A"])["code"] == "overlapping_order"
    )


def test_economic_use_rotates_within_the_hours_500_mw(world):
    for name in "ABCDEF":
        world.contract(name, small=0, large=1)
    economic = {"use": "economic", "balancing": BALANCING}

    def turn(start, end, need_kw):
        return "".join(
            world.names(world.interrupt(start, end, need_kw=need_kw, **economic)["orders"])
        )

    hour = world.span("18:00", "19:00")
    assert refused(world, **hour, need_kw=199_000, **economic)["limit"] == "power"
    dear = economic | {"balancing": BALANCING | {"cost_with_eur": "360001"}}
    assert refused(world, **hour, need_kw=200_000, **dear)["limit"] == "saving"
    assert turn("18:00", "19:00", 300_000) == "ABCD"
    assert refused(world, **hour, need_kw=141_000, **economic)["left_kw"] == 140_000
    assert turn("20:00", "21:00", 200_000) == "EFA"

    path = f"/activations/{world.api.items('/activations', **hour)[0]['id']}"
    assert world.api.read(path)["balancing"]["upward_need_mwh"] == BALANCING["upward_need_mwh"]
    seen = as_provider(world).read(path)
    assert (seen["use"], seen["balancing"], seen["need_kw"]) == ("economic", None, None)


def test_contracts_are_checked_and_private(world):
    world.contract("A")
    world.aggregation("G", [800, 800])
    path = f"/contracts/{world.code('A')}"
    stored = world.api.read(path)
    body = {name: stored[name] for name in ("unit", "start", "end", "pmax_kw")}
    body["blocks"] = [{"product": "5MW", "count": 2, "price_eur_per_mw_year": "90000"}]

    def refusal(status, at=path, **changes):
        return world.api.refused(status, "PUT", at, body | changes)["code"]

    assert refusal(409, f"{path}-again") == "overlapping_contract"
    assert refusal(422, unit=world.code("G")) == "not_a_supply_point"
    assert refusal(422, unit="nobody") == "unknown_unit"
    world.interrupt(units=["A"])
    assert refusal(409, pmax_kw=3000) == "contract_in_use"
    assert world.api.ok("PUT", path, body)["blocks"][0]["price_eur_per_mw_year"] == "90000"

    own = world.server.as_role("provider", provider=world.provider)
    other = world.server.as_role("provider", provider=world.add_provider("Q"))
    assert own.read(path)["awarded_kw"] == 10_000
    own.refused(403, "PUT", path, body)
    other.refused(404, "GET", path)
    assert other.items("/contracts") == []

    assert world.api.refused(409, "DELETE", path)["code"] == "contract_in_use"
    for name in "MN":
        world.contract(name)
    mistaken, excused = (f"/contracts/{world.code(name)}" for name in "MN")
    own.refused(403, "DELETE", mistaken)
    world.api.ok("DELETE", mistaken)
    world.api.refused(404, "GET", mistaken)
    excusal = world.span("10:00", "11:00") | {"reason": "A cut cable", "contract": world.code("N")}
    world.api.ok("POST", "/excusals", excusal)
    assert world.api.refused(409, "DELETE", excused)["code"] == "contract_in_use"


def test_a_contract_is_kept_out_or_counted_without_what_is_unavailable(world):
    for name in "ABC":
        world.contract(name, zone=world.prefix)
    outage = world.span("18:00", "19:00") | {"reason": "One furnace", "unavailable_kw": 4000}
    world.api.ok("POST", f"/units/{world.code('B')}/unavailabilities", outage)
    need, exclude = {"need_kw": 7000, "zone": world.prefix}, [world.code("A")]
    first = world.interrupt(**need, exclude=exclude)
    assert [(o["reduce_kw"], o["counted_kw"]) for o in first["orders"]] == [
        (10_000, 6000),
        (10_000, 10_000),
    ]
    assert [(s["unit"], s["reason"]) for s in first["shifts"][0]["skipped"]] == [
        (*exclude, "excluded")
    ]
    assert world.names(world.interrupt("20:00", "21:00", **need)["orders"]) == ["A"]
    economic = {"use": "economic", "balancing": BALANCING, "need_kw": 200_000, "minutes": 10}
    assert "give only need_kw" in refused(world, **economic, exclude=exclude)["detail"]
