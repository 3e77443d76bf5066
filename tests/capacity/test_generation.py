"""Orders to deliver 2,000 kW for an hour: 500 kWh a quarter-hour, and 100 kWh of allowance."""

from dataclasses import replace

import pytest

from gateway.capacity.ordering.rules.limits import site_targets, unit_limits
from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.judge import hidden_unavailability, verify
from gateway.capacity.verification.rules.progress import assess_delivery
from gateway.metering.rules.meter_readings import Consumption, Energy, Source
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.evidence import Decision
from gateway.orders.rules.progress import Draw
from gateway.orders.rules.verification import Direction, Verdict
from gateway.registry.rules.records import Site, UnitKind
from gateway.registry.rules.tariffs import Tariff
from tests.capacity.cases import RULES, at, baseline, dec, order, span

PLANT = Site("S", Tariff.TD_6_1, (dec(2400),))  # at most 600 kWh a quarter-hour


def delivered(kwhs, source=Source.METER, hours=None, rules=RULES, site=PLANT):
    known = {at(15 * n): Energy(dec(kwh), source) for n, kwh in enumerate(kwhs) if kwh is not None}
    output = {"S": Consumption(known, hours or {})}
    case = Case(span(0, 60), dec(2000), baseline([0] * 4), [site], output, rules)
    return verify(replace(case, direction=Direction.DELIVER))


@pytest.mark.parametrize(
    ("kwhs", "verdict", "final", "least", "most", "energy"),
    [
        ([500, 500, 500, 500], "passed", True, 0, 0, 2000),
        ([475, 475, 475, 475.001], "passed", True, 99.999, 99.999, 1900.001),
        ([475, 475, 475, 475], "failed", True, 100, 100, 1900),
        ([400, 600, 500, 500], "failed", True, 100, 100, 2000),
        ([0, 0, 0, 0], "failed", True, 2000, 2000, 0),
        ([500, None, 500, 401], "unverifiable", False, 99, 599, None),
        ([500, None, 500, 400], "failed", False, 100, 600, None),
        ([None] * 4, "unverifiable", False, 0, 2000, None),
    ],
)
def test_energy_not_delivered(kwhs, verdict, final, least, most, energy):
    v = delivered(kwhs)
    assert (v.verdict, v.final) == (verdict, final)
    assert (v.shortfall_kwh, v.shortfall_high_kwh) == (dec(least), dec(most))
    assert v.delivered_kwh == dec(energy)
    assert v.flags == ({"metering_missing"} if None in kwhs else set())


def test_an_unknown_site_delivers_at_most_its_access_capacity():
    small = replace(PLANT, contracted_kw=(dec(1600),))
    assert delivered([500, None, 500, 500], site=small).shortfall_kwh == 100


def test_netting_and_hourly_readings():
    assert delivered([400, 600, 500, 500], rules=replace(RULES, netting=True)).verdict == "passed"
    hourly = delivered([], hours={at(0): Energy(dec(1901), Source.METER)})
    assert (hourly.verdict, hourly.final, hourly.shortfall_kwh) == ("passed", True, 99)


@pytest.mark.parametrize(
    ("kind", "result", "decided", "hidden"),
    [
        ("thermal", delivered([0, 475, 475.001, 0]), None, [span(0, 30), span(45, 60)]),
        ("thermal", delivered([450, 500, 500, 500]), None, []),
        ("thermal", delivered([0] * 4, Source.POWER), None, []),
        ("thermal", delivered([0] * 4), "passed", []),
        ("thermal", delivered([500, None, 500, 500]), "failed", [span(15, 30)]),
        ("thermal", delivered([500] * 4), "failed", [span(0, 60)]),
        ("storage", delivered([0] * 4), None, []),
    ],
)
def test_hidden_unavailability(kind, result, decided, hidden):
    decision = decided and Decision(Verdict(decided), "why", "who", at(90))
    case = Case(
        span(0, 60), dec(2000), {}, [], {}, is_thermal_test=kind == "thermal", decision=decision
    )
    assert hidden_unavailability(case, result) == hidden


def test_sites_shares_round_up():
    sites = [Site(code, None, (dec(1000),)) for code in "ABC"]
    shares = site_targets(unit_limits(order(duty=Deliver(UnitKind.STORAGE)), {}), sites)
    assert [target.kw for target in shares["B"]] == [dec(666.667)] * 4


@pytest.mark.parametrize(
    ("first_kw", "outlook", "spent", "projected"),
    [
        (2100, "on_track", 0, 0),
        (1904, "on_track", 24, 96),
        (1900, "heading_for_failure", 25, 100),
        (1600, "allowance_spent", 100, 400),
        (None, "unknown", None, None),
    ],
)
def test_progress(first_kw, outlook, spent, projected):
    first = Draw(at(0), at(15), dec(first_kw), int(first_kw is None))
    found = assess_delivery(span(0, 60), dec(2000), [first], [], RULES)
    assert (found.outlook, found.spent_kwh, found.projected_kwh) == (outlook, spent, projected)
    assert found.quarters[0].draw == first
