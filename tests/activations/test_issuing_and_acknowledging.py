"""An order is given once, and what its unit has answered stays on record."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.browser import Reader
from tests.support.field import Field
from tests.support.world import instant

INTERRUPTION = {"service": "interruptibility", "need_kw": 10_000}


def ordered_kw(world):
    orders = world.api.items("/orders", provider=world.provider, status="issued")
    return sum(order["reduce_kw"] for order in orders)


def withdrawal_alarms(world):
    kind = "withdrawal_unacknowledged"
    return world.api.items("/alarms", active=True, provider=world.provider, kind=kind)


def test_a_twin_is_refused_until_a_key_or_a_cancellation_makes_it_deliberate(world):
    for name in "ABC":
        world.plant(name)
    api, body = world.api, world.span("18:00", "19:00") | {"need_kw": 2000}
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: api.post("/activations", json=body), range(4)))
    assert sorted(reply.status_code for reply in replies) == [201, 409, 409, 409]
    (first,) = (reply.json()["id"] for reply in replies if reply.is_success)

    preview = api.ok("POST", "/activations", body | {"dry_run": True})
    assert preview["twin_id"] == first
    for more in ({"reason": "Another's words", "need_kw": "2000.0"}, {"plan": preview["plan"]}):
        refusal = api.refused(409, "POST", "/activations", body | more)
        assert (refusal["code"], refusal["activation_id"]) == ("twin_activation", first)
    assert ordered_kw(world) == 2000

    second = api.ok("POST", "/activations", body, headers={"Idempotency-Key": world.prefix})
    assert ordered_kw(world) == 4000
    api.ok("POST", f"/activations/{first}/cancel")
    api.ok("POST", f"/orders/{second['orders'][0]['id']}/cancel")
    api.ok("POST", "/activations", body)
    assert ordered_kw(world) == 2000


@pytest.mark.parametrize("option", ["A", "B"])
def test_an_interruption_that_starts_soonest_has_twins_though_its_start_moves(world, option):
    for name in "ABC":
        world.contract(name)
    body = INTERRUPTION | {"option": option, "minutes": 30}
    world.api.ok("POST", "/activations", body)
    world.clock("12:00:40")
    refusal = world.api.refused(409, "POST", "/activations", body | {"reason": "Again"})
    assert (refusal["code"], ordered_kw(world)) == ("twin_activation", 10_000)
    world.api.ok("POST", "/activations", body | {"start": world.at("14:00")})
    world.clock("12:46")
    world.api.ok("POST", "/activations", body)


def test_a_cancelled_unit_is_not_its_own_replacement(world):
    for name in "ABC":
        world.plant(name)
    activation = world.activate(need_kw=2000)
    amend = f"/activations/{activation['id']}/amend"
    world.api.ok("POST", f"/orders/{activation['orders'][0]['id']}/cancel")
    replaced = world.api.ok("POST", amend)
    assert world.names(replaced["orders"]) == ["A", "B"]
    assert [skip["reason"] for skip in replaced["shifts"][0]["skipped"]] == ["order_cancelled"]

    # A unit that only a lower need let go is picked again.
    for need_kw in (4000, 2000, 4000):
        orders = world.api.ok("POST", amend, {"need_kw": need_kw})["orders"]
    assert world.names(o for o in orders if o["status"] == "issued") == ["B", "C"]
    assert world.queue()[0] == "A"


def test_a_withdrawal_that_its_unit_has_not_heard_of_raises_an_alarm(world):
    api, site = world.api, world.plant("A")
    for name in "BC":
        world.plant(name)
    cancelled, released, never_taken = (world.order(name) for name in "ABC")
    credentials = world.credentials(site)
    with Field(world.server, credentials) as device:
        device.ack(device.book(lambda book: book["orders"]))
        world.wait_for_order(cancelled, lambda order: order["acknowledged_at"])
    api.ok("POST", f"/orders/{released}/ack", {"version": 1})
    for order_id in (never_taken, cancelled):
        api.ok("POST", f"/orders/{order_id}/cancel")

    world.clock("18:20")
    api.ok("POST", f"/orders/{released}/cancel")
    (alarm,) = world.until(lambda: withdrawal_alarms(world))
    assert (alarm["order_id"], alarm["data"]["change"]) == (cancelled, "cancelled")
    assert "en vano hasta las 19:00" in Reader.of(world.server, language="es").text("/")
    world.clock("18:36")
    world.until(lambda: len(withdrawal_alarms(world)) == 2)

    with Field(world.server, credentials) as device:
        device.ack(device.book(lambda book: book["orders"][0]["version"] == 2))
        world.until(lambda: [a["order_id"] for a in withdrawal_alarms(world)] == [released])
    world.clock("19:00")
    world.until(lambda: not withdrawal_alarms(world))


def test_so_does_an_earlier_end_until_the_unit_takes_a_book_without_the_order(world):
    credentials = world.credentials(world.plant("A"))
    activation = world.activate("18:00", "20:00", need_kw=2000)
    with Field(world.server, credentials) as device:
        device.ack(device.book(lambda book: book["orders"]))
        world.wait_for_order(activation["orders"][0]["id"], lambda order: order["acknowledged_at"])
    world.api.ok("POST", f"/activations/{activation['id']}/amend", {"end": world.at("19:00")})
    world.clock("19:05")
    (alarm,) = world.until(lambda: withdrawal_alarms(world))
    assert instant(alarm["data"]["until"]) == instant(world.at("20:00"))
    with Field(world.server, credentials) as device:
        device.ack(device.book(lambda book: not book["orders"]))
        world.until(lambda: not withdrawal_alarms(world))


def test_each_version_keeps_its_own_acknowledgement(world):
    api, site = world.api, world.plant("A")
    path = f"/orders/{(order_id := world.order('A'))}"
    world.clock("12:05")
    api.ok("POST", f"{path}/ack", {"version": 1})
    world.clock("18:31")
    api.ok("POST", f"{path}/cancel")
    reader = Reader.of(world.server)
    page = reader.text(path)
    assert ("Never acknowledged" in page, "Withdrawal not acknowledged" in page) == (False, True)

    world.clock("18:33")
    order = api.ok("POST", f"{path}/ack", {"version": 2})
    assert [
        (each["status"], instant(each["issued_at"]), instant(each["acknowledged_at"]))
        for each in order["versions"]
    ] == [
        ("issued", instant(world.at("12:00")), instant(world.at("12:05"))),
        ("released", instant(world.at("18:31")), instant(world.at("18:33"))),
    ]
    assert instant(order["first_acknowledged_at"]) == instant(world.at("12:05"))
    world.meter(site, [700, 700])
    world.verification(order_id)
    report = reader.text(f"{path}/report")
    assert re.search(r"Version 1 acknowledged [^·]* 12:05:00 · admin", report)
    assert re.search(r"Version 2 acknowledged [^·]* 18:33:00 · admin", report)


def test_a_provider_lifts_its_refusal_but_its_device_cannot(world):
    site, own = world.plant("A"), world.server.as_role("provider", provider=world.provider)
    path = f"/orders/{(order_id := world.order('A'))}"
    own.ok("POST", f"{path}/decline", {"reason": "Mid-melt"})
    credentials = world.credentials(site)
    with Field(world.server, credentials) as device:
        device.ack(device.book(lambda book: book["orders"]))
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
    by_site = world.server.client(credentials["token"]).ok("POST", f"{path}/ack", {"version": 1})
    assert (by_site["at_risk"], by_site["declined_reason"]) == (True, "Mid-melt")
    assert "Lift the refusal" in Reader.of(world.server).text(path)

    lifted = own.ok("POST", f"{path}/ack", {"version": 1})
    assert (lifted["at_risk"], lifted["declined_at"], lifted["flags"]) == (False, None, [])
    assert len(world.api.items("/events", order_id=order_id, type="order.refusal_lifted")) == 1

    own.ok("POST", f"{path}/decline")
    world.clock("19:00")
    assert own.ok("POST", f"{path}/ack", {"version": 1})["declined_at"]
