"""A withdrawal is seen before it is made, and no way of leaving spares a penalty or harms another.

Each test takes the next year of one sandbox. A unit has 2 MW at 24,000 EUR/MW-year.
"""

import pytest

from tests.support.browser import Reader
from tests.support.standing import Year, sandbox_of_years, withdraw

WHY = {"reason": "x"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with sandbox_of_years(tmp_path_factory.mktemp("leaving")) as server:
        yield server


@pytest.fixture
def world(server):
    return Year(server)


def owed(world):
    statement = world.own.read(f"/settlements/{world.year}")
    return sorted(line["amount_eur"] for line in statement["lines"] + statement["exposure"])


def test_a_withdrawal_takes_a_preview_of_what_is_lost_and_then_its_plan(world):
    own, unit = world.own, world.code("A")
    world.plant("A")
    path = f"/units/{unit}/withdrawal"
    asked = {"unit": unit, "year": world.year, "auction_on": f"{world.year - 1}-12-02"}
    guarantee = world.api.ok("POST", "/prior-guarantees", asked | {"eur_per_mw": "5000"})
    deposit = {"amount_eur": "10000", "reference": "R", "deposited_on": f"{world.year}-01-05"}
    world.api.ok("POST", f"/prior-guarantees/{guarantee['id']}/deposit", deposit)

    assert own.refused(409, "POST", path, WHY)["code"] == "confirmation_needed"
    stale = own.ok("POST", path, WHY | {"dry_run": True})
    order_id = world.order("A")
    assert own.refused(409, "POST", path, WHY | {"plan": stale["plan"]})["code"] == "plan_changed"
    preview = own.ok("POST", path, WHY | {"dry_run": True})
    # 4,000.00 a month: 11 months, and 19.5 of January's 31 days.
    assert (preview["lost_pay_eur"], preview["lost_guarantees_eur"]) == ("46516.13", "10000.00")
    assert preview["cancelled_orders"] == [order_id]
    assert preview["barred_from"] == {"main": 2, "adjustment": 2}
    assert (own.items("/exits"), own.read(f"/orders/{order_id}")["status"]) == ([], "issued")
    assert world.pay(12) == [("A", "P", "4000.00")]
    for language, amount in (("en", "46,516.13"), ("es", "46.516,13")):
        reader = Reader.of(world.server, "provider", world.provider, language)
        assert amount in reader.text("/standing/withdrawal", unit=unit)

    world.clock("12:10")
    left = own.ok("POST", path, WHY | {"plan": preview["plan"]})
    assert ([each["id"] for each in own.items("/exits")], world.pay(12)) == ([left["id"]], [])
    assert own.read(f"/orders/{order_id}")["status"] == "cancelled"


@pytest.mark.parametrize("leaves_at", ["17:00", "17:30"])
def test_a_withdrawal_leaves_the_penalties_of_orders_that_have_started(world, leaves_at):
    site = world.plant("A")
    failed, running = world.order("A", "15:00", "16:00"), world.order("A", "17:00", "18:00")
    world.clock(leaves_at)
    withdraw(world.own, world.code("A"))
    world.clock("24:00")
    world.meter(site, [1250] * 12, start="15:00")
    for order_id in (failed, running):
        world.verification(order_id, verdict="failed", final=True)
    lines = world.own.read(f"/settlements/{world.year}")["lines"]
    assert [line["orders"] for line in lines] == [[failed, running]]
    assert lines[0]["amount_eur"] == "-14400.00"  # three twelfths of 48,000, times 1.2


def test_a_short_hour_costs_the_same_after_a_withdrawal(world):
    world.plant("T", programme_kw=None, unit={"kind": "thermal"}, contracted_kw=2000)
    outage = WHY | world.span("15:00", "18:00")
    world.own.ok("POST", f"/units/{world.code('T')}/unavailabilities", outage)
    world.clock("18:00")
    withdraw(world.own, world.code("T"))
    world.clock("24:00")
    assert owed(world) == ["-19200.00"]  # 3 of the year's 9 hours: 2 MW / 3 x 24,000 x 1.2


def test_a_seller_cannot_withdraw_what_it_has_sold(world):
    world.plant("A")
    buyer_code, buyer = world.other("Q")
    world.transfer("A", buyer_code)
    path, preview = f"/units/{world.code('A')}/withdrawal", WHY | {"dry_run": True}
    assert world.own.refused(409, "POST", path, preview)["code"] == "passes_to_another"
    buyer.refused(404, "POST", path, preview)
    page = Reader.of(world.server, "provider", world.provider, "es")
    assert "va a pasar a otro titular" in page.text("/standing/withdrawal", unit=world.code("A"))
    assert world.pay(4) == [("A", "Q", "4000.00")]


def test_a_transfer_waits_for_an_order_that_only_the_seller_has(world):
    evening = {"start": world.moment("04-10T18:00"), "end": world.moment("04-10T19:00")}
    world.api.ok("PUT", f"/stress-hours/{world.year}", {"periods": [evening]})
    world.plant("A")
    issued = world.api.ok("POST", "/activations", evening | {"units": [world.code("A")]})
    buyer_code, buyer = world.other("Q")
    sale = world.own.ok("POST", "/transfers", {"unit": world.code("A"), "to_provider": buyer_code})
    buyer.ok("POST", f"/transfers/{sale['id']}/agree")
    approve = f"/transfers/{sale['id']}/approve"
    assert world.operator.refused(409, "POST", approve)["code"] == "order_in_the_way"
    world.operator.ok("POST", f"/activations/{issued['id']}/cancel")
    world.operator.ok("POST", approve)


def test_a_new_request_for_qualification_does_not_hide_a_deemed_withdrawal(world):
    world.plant("A", 0)
    path = f"/units/{world.code('A')}/qualification"
    world.own.ok("POST", f"{path}/request", {"delivery_on": f"{world.year}-11-01"})
    world.operator.ok("POST", f"{path}/refuse", WHY)
    later = {"delivery_on": f"{world.year}-12-01"}
    assert world.own.refused(409, "POST", f"{path}/request", later)["code"] == "withdrawal_pending"
    waiting = world.operator.items("/qualifications", withdrawal_to_confirm=True)
    assert [each["unit"] for each in waiting] == [world.code("A")]
    world.operator.ok("POST", f"{path}/open", later)
    assert world.own.ok("POST", f"{path}/request", later)["status"] == "requested"


def test_a_seller_cannot_request_the_buyers_qualification(world):
    world.plant("A")
    buyer_code, _ = world.other("Q")
    world.transfer("A", buyer_code)
    path = f"/units/{world.code('A')}/qualification/request"
    refusal = world.own.refused(403, "POST", path, {"delivery_on": f"{world.year}-11-01"})
    assert (refusal["code"], world.api.items("/qualifications", provider=buyer_code)) == (
        "another_holders_time",
        [],
    )


def test_what_providers_ask_agree_and_claim_moves_no_money_by_itself(world):
    own, (buyer_code, buyer) = world.own, world.other("Q")
    site = world.plant("A", unit={"years": 2})
    world.plant("B", 0, unit={"provider": buyer_code})
    order_id = world.order("A")
    world.clock("24:00")
    world.meter(site, [1250] * 36, start="15:00")
    before = (["-4800.00"], [("A", "P", "4000.00")])
    assert (owed(world), world.pay(2)) == before

    sale = {"unit": world.code("A"), "to_provider": buyer_code}
    for kind, body in (("transfers", sale), ("cessions", world.cession(B=2000))):
        buyer.ok("POST", f"/{kind}/{own.ok('POST', f'/{kind}', body)['id']}/agree")
    world.go("02-02T12:00")
    world.api.ok("POST", f"/settlements/{world.year}-01/advance")
    claim = {"text": "It did shed", "unit": world.code("A"), "order_id": order_id}
    own.ok("POST", f"/settlements/{world.year}-01/claims", claim)
    assert (owed(world), world.pay(2)) == before
