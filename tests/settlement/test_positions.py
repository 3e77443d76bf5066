"""What a provider owes in all, the guarantees that follow it, and mistakes that are reversed."""

from decimal import Decimal

import pytest

from tests.support.billing import MONTHS, Billing
from tests.support.server import Server, eventually


@pytest.fixture
def billing(tmp_path):
    with Server(tmp_path / "data") as server:
        world = Billing(server)
        world.enrol("A")
        yield world
        assert "Traceback" not in server.log.read_text()


def pick(row, *names):
    return tuple(row[name] for name in names)


@pytest.mark.parametrize("monthly", ["false", "true"])
def test_failures_cost_4000_12000_and_48000_in_all(tmp_path, monthly):
    with Server(tmp_path / "data", env={"RELEVO_BILL_PENALTIES_MONTHLY": monthly}) as server:
        world = Billing(server)
        providers = {name: world.add_provider(name) for name in "XYZ"}
        for name, provider in providers.items():
            world.enrol(f"U{name}", provider=provider)
        for month, failing in enumerate((["UX", "UY", "UZ"], ["UY", "UZ"], ["UZ"]), 1):
            world.evening(month, *failing)
        world.go("2028-01-10")
        world.close(*MONTHS, "2027")
        billed = [
            sum(Decimal(each["total_eur"]) for each in world.api.items("/invoices", provider=code))
            for code in providers.values()
        ]
        assert [12 * Decimal("3333.33") - each for each in billed] == [4000, 12_000, 48_000]


def test_a_call_falls_at_once_and_follows_whoever_will_be_billed(billing):
    world, buyer = billing, billing.add_provider("Q")
    _, second = (order for month in (1, 2) for order in world.evening(month, "A"))
    world.go("2027-03-10")
    world.close(*MONTHS[:2])

    def required():
        return [pick(world.account(code), "required_eur", "due_on") for code in (None, buyer)]

    # Closed on Monday 29 March. A third failure raises nothing until its month's close.
    assert required() == [("12000.00", "2027-04-12"), ("0.00", None)]
    world.read_meter("A", 2, 6000)
    world.verification(second, verdict="passed")
    eventually(lambda: required() == [("4000.00", "2027-04-12"), ("0.00", None)])

    world.go("2027-04-14")
    asked = {"unit": world.code("A"), "to_provider": buyer}
    transfer = f"/transfers/{world.api.ok('POST', '/transfers', asked)['id']}"
    for step in ("agree", "approve"):
        world.api.ok("POST", f"{transfer}/{step}")
    eventually(lambda: required() == [("0.00", None), ("4000.00", "2027-04-28")])
    assert [pick(c, "amount_eur", "revised") for c in world.account()["calls"]] == [
        ("4000.00", False),
        ("12000.00", False),
        ("4000.00", True),
        ("0.00", True),
    ]
    world.close("2027-03")  # which is billed to the old holder
    assert [amount for amount, _ in required()] == ["0.00", "4000.00"]

    world.go("2027-07-02")
    world.api.ok("POST", "/offences", {"unit": world.code("A"), "reason": "No answer"})
    *events, case = world.server.as_role("provider", provider=buyer).items("/events")
    assert [each["type"] for each in events] == [
        *("transfer.requested", "transfer.agreed", "transfer.approved"),
        *("guarantee.called", "guarantee.called"),
    ]
    assert (events[-1]["data"]["amount_eur"], case["type"]) == ("4000.00", "offence.opened")


def test_a_lifted_call_comes_back_with_its_failure(billing):
    world = billing
    (order,) = world.evening(1, "A")
    world.go("2027-02-10")
    world.close("2027-01")
    for kw, verdict, required in ((6000, "passed", "0.00"), (7999, "failed", "4000.00")):
        world.read_meter("A", 1, kw)
        world.verification(order, verdict=verdict)
        eventually(lambda required=required: world.account()["required_eur"] == required)


def test_billed_monthly_a_failure_is_guaranteed_until_it_is_billed(tmp_path):
    with Server(tmp_path / "data", env={"RELEVO_BILL_PENALTIES_MONTHLY": "true"}) as server:
        world = Billing(server)
        world.enrol("A")
        world.programme("A", 8000)
        order = world.order("A")
        world.go("2027-02-10")
        world.read_meter("A", 1, 8000, quality="estimated")
        world.verification(order, verdict="failed", final=False)
        world.close("2027-01")
        world.read_meter("A", 1, 8000)
        eventually(world.to_resettle)  # which is found after the calls are looked at
        assert world.account()["required_eur"] == "4000.00"
        world.analyst.ok("POST", "/settlements/2027-01/resettlements")
        eventually(lambda: world.account()["required_eur"] == "0.00")


def test_a_closed_years_call_passes_on_only_with_its_invoice(billing):
    world, analyst, buyer = billing, billing.analyst, billing.add_provider("Q")
    for month, failing in ((1, ["A"]), (2, []), (3, [])):
        world.evening(month, *failing)
    world.go("2028-01-10")
    world.close(*MONTHS)
    world.pay(*MONTHS)
    world.close("2027")
    world.deposit("4000")
    year = f"/payments/{analyst.items('/payments', period='2027')[0]['number']}"

    # November's award was higher. Nothing is executed while that is owed.
    world.go("2028-03-01")
    unit, since = f"/units/{world.code('A')}", {"valid_from": "2027-11-01T00:00+01:00"}
    world.api.ok("PUT", unit, since | {"awards": world.awards(2000, "26000")})
    eventually(lambda: world.to_resettle() == {"2027-11": "1000.00", "2027-12": "1000.00"})
    assert "Resettle 2027-11, 2027-12" in analyst.refused(409, "POST", f"{year}/execute")["detail"]

    # The unit had been sold by then. The buyer's ten working days start with its invoice.
    world.api.ok("PUT", unit, since | {"provider": buyer})
    eventually(lambda: world.account()["required_eur"] == "0.00")
    world.go("2028-04-03")
    analyst.ok("POST", "/settlements/2027/resettlements")
    cover = ("awaited", "4000.00", "2028-04-19")
    eventually(lambda: pick(world.account(buyer), "status", "required_eur", "due_on") == cover)


def test_a_debt_is_net_of_all_invoices_and_each_entry_can_be_reversed(billing):
    world, analyst = billing, billing.analyst
    world.evening(1, "A")
    world.go("2027-02-10")
    world.close("2027-01")
    world.deposit("4000")
    world.day = world.day.replace(month=3)
    (second,) = world.evening(3, "A")
    world.go("2028-01-10")
    world.close(*MONTHS[1:])
    world.pay(*MONTHS[:11])
    accept = {"accept_provisional_availability": True, "reason": "February has no readings"}
    world.close("2027", **accept)
    december, year = (f"/payments/{x['number']}" for x in analyst.items("/payments")[-2:])
    why = {"reason": "By mistake"}

    def position():
        return pick(world.account(), "net_position_eur", "required_eur", "held_eur")

    def state(path):
        return pick(analyst.read(path), "status", "outstanding_eur", "set_off_eur")

    # December's 3,333.33 is set off against the 12,000.
    assert position() == ("-8666.67", "8666.67", "4000.00")
    assert [state(december), state(year)] == [
        ("paid", "0.00", "3333.33"),
        ("due", "8666.67", "3333.33"),
    ]

    # Executing the 4,000 that were deposited in time leaves the rest its own deadline.
    due_on = world.account()["due_on"]
    world.go("2028-03-01")
    analyst.ok("POST", f"{year}/execute")
    assert (position(), due_on[:7]) == (("-4666.67", "4666.67", "0.00"), "2028-02")
    assert world.account()["due_on"] == due_on

    deposit, execution = (f"/guarantee-movements/{n}/reverse" for n in (1, 2))
    assert analyst.refused(409, "POST", deposit, why)["code"] == "later_movement"
    analyst.refused(422, "POST", execution)
    world.server.as_role("provider", provider=world.provider).refused(403, "POST", execution, why)
    assert pick(analyst.ok("POST", execution, why), "kind", "reverses") == ("reversal", 2)
    assert position() == ("-8666.67", "8666.67", "4000.00")
    assert analyst.refused(409, "POST", execution, why)["code"] == "already_reversed"
    again = analyst.refused(409, "POST", "/guarantee-movements/3/reverse", why)
    assert again["code"] == "not_reversible"
    analyst.ok("POST", deposit, why)
    assert world.deposit("9000")["held_eur"] == "9000.00"  # under the same reference

    # The provider pays the invoice whole, so December is owed to it after all.
    too_much = analyst.refused(422, "POST", f"{year}/pay", {"amount_eur": "14520"})
    assert too_much["code"] == "more_than_unpaid"
    part = {"amount_eur": "1000"}
    assert analyst.ok("POST", f"{year}/pay", part)["outstanding_eur"] == "7666.67"
    assert analyst.refused(409, "POST", f"{year}/pay", part)["code"] == "already_recorded"
    analyst.ok("POST", f"{year}/reverse", why)
    analyst.ok("POST", f"{year}/pay", {"amount_eur": "12000"})
    assert (position()[:2], state(december)) == (("3333.33", "0.00"), ("due", "3333.33", "0.00"))
    assert analyst.ok("POST", f"{year}/reverse", why)["paid_on"] is None
    assert analyst.refused(409, "POST", f"{year}/reverse", why)["code"] == "not_paid"

    # What a late file has cancelled cannot be executed, before its resettlement or after.
    world.read_meter("A", 3, 6000)
    world.verification(second, verdict="passed")
    assert analyst.refused(409, "POST", f"{year}/execute")["code"] == "resettlement_due"
    eventually(lambda: world.to_resettle() == {"2027": "8000.00"})
    resettle = "/settlements/2027/resettlements"
    assert analyst.refused(409, "POST", resettle)["code"] == "availability_not_final"
    analyst.ok("POST", resettle, accept)
    assert world.to_resettle() == {}
    assert analyst.ok("POST", f"{year}/execute")["executed_eur"] == "666.67"
    assert position() == ("0.00", "0.00", "8333.33")


def test_each_step_of_the_money_is_an_event_for_its_provider_alone(billing):
    world, api, rival = billing, billing.api, billing.add_provider("R")
    world.enrol("B", 3000, rival)
    own = world.server.as_role("provider", provider=world.provider)
    world.go("2027-02-10")
    api.ok("POST", "/settlements/2027-01/advance")
    claim = own.ok("POST", "/settlements/2027-01/claims", {"text": "Too little"})
    api.ok("POST", f"/claims/{claim['id']}/answer", {"outcome": "rejected", "reason": "No"})
    world.close("2027-01")
    world.pay("2027-01")
    world.deposit("10")
    unit, why = world.code("A"), {"reason": "Heard"}
    for verb in ("dismiss", "confirm"):
        case = api.ok("POST", "/offences", why | {"unit": unit, "cause": "information_withheld"})
        api.ok("POST", f"/offences/{case['id']}/{verb}", why)
    api.ok("POST", f"/units/{unit}/reinstate", why)

    events = own.items("/events")
    assert [each["type"] for each in events][:11] == [
        *("statement.advanced", "claim.filed", "claim.answered", "statement.closed"),
        *("invoice.issued", "invoice.paid", "guarantee.moved"),
        *("offence.opened", "offence.dismissed", "offence.opened", "offence.confirmed"),
    ]
    assert [e["type"] for e in events if "unit." in e["type"]] == [
        "unit.disqualified",
        "unit.reinstated",
    ]
    closed = api.items("/events", type="statement.closed")
    assert [(each["provider"], each["data"]["total_eur"]) for each in closed] == [
        (None, "8333.33"),
        (world.provider, "3333.33"),
        (rival, "5000.00"),
    ]
