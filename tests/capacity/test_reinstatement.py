"""Lifting a disqualification. A unit has 2 MW at 24,000 EUR/MW-year, which is 4,000.00 a month."""

import io

import openpyxl
import pytest

from tests.support.browser import Reader
from tests.support.races import at_once
from tests.support.standing import Year, disqualify, sandbox_of_years, withdraw

WHY = {"reason": "<b>Wrong</b> meter"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with sandbox_of_years(tmp_path_factory.mktemp("reinstatement")) as server:
        yield server


@pytest.fixture
def world(server):
    return Year(server)


def reinstate(world, name="A"):
    return f"/units/{world.code(name)}/reinstate"


def fail_three_times(world):
    """Disqualify A at 18:00. Gives its site, its case, and the order that this cancels."""
    site = world.plant("A")
    *_, coming = (world.order("A", f"{h}:00", f"{h + 1}:00") for h in (15, 16, 17, 20))
    world.clock("18:00")
    world.meter(site, [1250] * 12, start="15:00")
    (case,) = world.cases("A")
    world.operator.ok("POST", f"/offences/{case['id']}/confirm", WHY)
    return site, case, coming


def test_a_disqualification_is_lifted_once_its_cause_is_gone_and_can_come_back(world):
    operator, unit = world.operator, f"/units/{world.code('A')}"
    site, case, cancelled = fail_three_times(world)
    refusal = operator.refused(409, "POST", reinstate(world), WHY)
    assert (refusal["code"], refusal["cause"]) == ("cause_stands", "third_failure")
    assert refusal["orders"] == case["orders"]
    desk = Reader.of(world.server)
    assert "Reinstate" not in desk.text(unit) + desk.text("/standing", show="exits")

    world.meter(site, [700] * 4, start="17:00")
    world.cases("A", lambda found: found[0]["cause_removed_at"])
    assert "a later verdict removed the cause" in desk.text("/")
    assert "Confirm and reinstate" in desk.text("/standing", show="offences")
    own_page = Reader.of(world.server, "provider", world.provider, "es").text(unit)
    assert ("eliminó la causa" in own_page, "Rehabilitar" in own_page) == (True, False)
    world.own.refused(403, "POST", reinstate(world), WHY)
    operator.refused(422, "POST", reinstate(world), {})
    assert world.pay(1) == [("A", "P", "1516.13")]  # 282 of January's 744 hours
    lifted, code = at_once(world, *[(reinstate(world), WHY)] * 2)
    assert (lifted.pop("warnings"), code) == ([], "not_disqualified")
    assert (lifted["reinstatement_reason"], world.own.items("/exits")) == (WHY["reason"], [lifted])

    assert world.pay(1) == world.pay(12) == [("A", "P", "4000.00")]
    assert [row["eligible"] for row in world.own.items("/queue")] == [True]
    assert world.api.ok("PUT", unit, world.unit_body())["changes"] == []
    assert world.api.read(f"/orders/{cancelled}")["status"] == "cancelled"
    assert "removed the cause" not in desk.text("/") + desk.text(unit)
    assert len(world.api.items("/audit", action="unit.reinstate")) == 1
    world.order("A", "22:00", "23:00")

    world.clock("19:00")
    world.meter(site, [1200] * 4, start="17:00")
    old, new = world.cases("A", lambda found: len(found) == 2)
    assert (old["status"], new["status"], new["orders"]) == ("confirmed", "open", case["orders"])
    assert operator.ok("POST", f"/offences/{new['id']}/confirm", WHY)["exit"]["id"] > lifted["id"]
    assert (world.pay(2), world.own.items("/exits")[0]) == ([], lifted)
    assert operator.refused(409, "POST", reinstate(world), WHY)["offence_id"] == new["id"]


def test_a_case_confirmed_while_the_unit_was_out_keeps_it_out(world):
    site = world.plant("A")
    for hour in (15, 16, 17):
        world.order("A", f"{hour}:00", f"{hour + 1}:00")
    world.clock("18:00")
    disqualify(world.operator, world.code("A"))
    world.meter(site, [1250] * 12, start="15:00")
    _, case = world.cases("A", lambda found: len(found) == 2)
    assert world.operator.ok("POST", f"/offences/{case['id']}/confirm", WHY)["exit"] is None
    assert [left["can_reinstate"] for left in world.own.items("/exits")] == [False]
    assert world.operator.refused(409, "POST", reinstate(world), WHY)["offence_id"] == case["id"]


def test_only_a_disqualification_is_lifted(world):
    world.plant("A")
    assert world.operator.refused(404, "POST", reinstate(world, "Z"), WHY)["code"] == "unknown_unit"
    assert world.operator.refused(409, "POST", reinstate(world), WHY)["code"] == "not_disqualified"
    withdraw(world.own, world.code("A"))
    refusal = world.operator.refused(409, "POST", reinstate(world), WHY)
    assert (refusal["code"], world.pay(2)) == ("withdrawal_is_final", [])


def test_it_keeps_a_new_holder_and_says_what_is_left_to_do(world):
    api, unit, year = world.api, world.code("A"), world.year
    world.plant("A")
    priors = []
    for day, firm_kw in ((2, 1200), (3, 800)):
        asked = {"unit": unit, "year": year, "auction_on": f"{year - 1}-12-0{day}"}
        prior = api.ok("POST", "/prior-guarantees", asked | {"eur_per_mw": "5", "firm_kw": firm_kw})
        priors.append(f"/prior-guarantees/{prior['id']}")
        deposit = {"amount_eur": prior["amount_eur"], "reference": f"R{day}"}
        api.ok("POST", f"{priors[-1]}/deposit", deposit)
    disqualify(world.operator, unit)
    api.ok("POST", f"{priors[0]}/execute")
    assert api.read(priors[1])["outcome"]["ground"] == "left_service"
    buyer, _ = world.other("Q")
    api.ok("PUT", f"/units/{unit}", {"provider": buyer, "valid_from": world.first(3)})
    for day, step in (("02-02", "advance"), ("03-10", "close")):
        world.go(f"{day}T12:00")
        api.ok("POST", f"/settlements/{year}-01/{step}")

    resettle, reverse = world.operator.ok("POST", reinstate(world), WHY)["warnings"]
    executed = api.items("/guarantee-movements", provider=world.provider)[-1]["id"]
    assert resettle.startswith(f"{year}-01 is closed.")
    assert f"/guarantee-movements/{executed}/reverse" in reverse
    assert api.read(priors[1])["outcome"]["ground"] == "service_started"
    assert (world.pay(2), world.pay(3)) == ([("A", "P", "4000.00")], [("A", "Q", "4000.00")])
    # January had paid 11.5 of its 31 days, which is 1,483.87.
    assert api.ok("POST", f"/settlements/{year}-01/resettlements", WHY)["total_eur"] == "2516.13"
    for month in ("01", "03"):
        report = api.get("/exports/ministry-report.xlsx", params={"period": f"{year}-{month}"})
        _, row = openpyxl.load_workbook(io.BytesIO(report.content))["Bajas"].values
        assert (row[1], row[-1]) == (unit, WHY["reason"])
