from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.capacity.ordering.rules.rotation import (
    Candidate,
    pick_by_name,
    pick_from_queue,
    queue_order,
    to_the_back,
)
from gateway.registry.rules.records import Award, Membership, Unit, UnitKind, why_ineligible
from gateway.schedules.rules.unavailabilities import Outage
from tests.capacity.cases import RULES, baseline, dec, span

SHIFT = span(0, 60)


def candidate(code="A", programme=(5000,) * 4, awards=((2000, 0, 60),), kind="demand", **rest):
    held = tuple(Award(dec(kw), dec(1), span(start, end)) for kw, start, end in awards)
    members = Membership(1, dec(6000), dec(6000))
    return Candidate(Unit(code, "P", UnitKind(kind), held), members, baseline(programme), **rest)


def out(*kws, start=0, end=15):
    return {"outages": [Outage(n, span(start, end), dec(kw)) for n, kw in enumerate(kws)]}


def rotate(queue, needs_kw):
    for need_kw in needs_kw:
        plan = pick_from_queue(SHIFT, dec(need_kw), map(candidate, queue), RULES)
        queue = to_the_back(queue, plan)
        yield "".join(pick.unit.code for pick in plan.picks)


@pytest.mark.parametrize(
    ("kind", "firm", "sites", "highest", "combined", "aggregable", "reason"),
    [
        ("demand", 1000, 1, 1000, 1000, 1000, None),
        ("demand", 999, 1, 1001, 1001, 1000, "under the minimum"),
        ("demand", 1001, 1, 2000, 1000, 1000, "more than"),
        ("demand", 1000, 2, 2000, 4000, 2000, "exactly one"),
        ("demand", 0, 1, 2000, 2000, 1000, "no award"),
        ("aggregation", 1000, 1, 1000, 1000, 1000, "carry under 1,000"),
        ("aggregation", 1000, 1, 5000, 5000, 1000, "carry under 1,000"),
        ("aggregation", 1999, 2, 5000, 10000, 2000, None),
        ("aggregation", 2000, 2, 5000, 10000, 2000, "carry under 2,000"),
        ("aggregation", 1998, 2, 999, 1998, 1998, None),
        ("aggregation", 1000, 0, 0, 0, 0, "no sites"),
        ("aggregation", 1501, 2, 900, 1500, 1800, "more than"),
        ("storage", 3000, 2, 2000, 3000, 2000, None),
        ("thermal", 3001, 2, 2000, 3000, 2000, "more than"),
    ],
)
def test_eligibility(kind, firm, sites, highest, combined, aggregable, reason):
    members = Membership(sites, dec(highest), dec(combined), dec(aggregable))
    found = why_ineligible(UnitKind(kind), dec(firm), members, RULES)
    assert [reason in str(text) for text in found] == ([True] if reason else [])


def test_queue_order():
    assert queue_order({"A": 9, "D": None, "B": 2, "C": None}) == list("CDBA")


def test_rotation():
    assert list(rotate("ABC", [4000] * 3)) == ["AB", "CA", "BC"]
    assert list(rotate("ABC", [2000, 2001, 9000])) == ["A", "BC", "ABC"]


@given(st.integers(1, 8), st.lists(st.integers(1, 18000), max_size=12))
def test_equal_units_take_equal_turns(count, needs_kw):
    codes, turns = "ABCDEFGH"[:count], Counter()
    for picked in rotate(codes, needs_kw):
        turns.update(picked)
        assert max(turns.values()) - min(turns[code] for code in codes) <= 1


@pytest.mark.parametrize(
    ("changes", "reason", "yields_to_name"),
    [
        ({"ordered": [span(45, 105)]}, "overlapping_order", False),
        ({"awards": []}, "no_award", False),
        ({"awards": [(2000, 0, 45)]}, "no_award", False),
        ({"awards": [(6001, 0, 60)]}, "not_eligible", False),
        ({"kind": "thermal"}, "not_eligible", False),
        (out(None, start=-60, end=1), "unavailable", True),
        (out(100, None), "unavailable", True),
        (out(2000), "unavailable", True),
        (out(1801), "unavailable", True),
        ({"programme": [5000, 199.999, 5000, 5000]}, "low_programme", True),
    ],
)
def test_a_skipped_unit_keeps_its_place(changes, reason, yields_to_name):
    unit = candidate(**changes)
    plan = pick_from_queue(SHIFT, dec(2000), [unit, candidate("B"), candidate("C")], RULES)
    assert [(skip.unit, skip.reason) for skip in plan.skips] == [("A", reason)]
    assert to_the_back("ABC", plan) == list("ACB")
    named = pick_by_name(SHIFT, [unit], RULES)
    assert len(named.picks) == len(named.warnings) == yields_to_name != named.is_short


@pytest.mark.parametrize(
    ("changes", "ordered", "counted", "warnings"),
    [
        ({"ordered": [span(60, 120)]} | out(None, start=-60, end=0), 2000, 2000, 0),
        (out(500), 2000, 1500, 1),
        (out(500, 1800, 700), 2000, 200, 1),
        (out(500) | {"programme": [1200] * 4}, 2000, 1200, 1),
        ({"programme": [5000, 200, 5000, 5000, 0]}, 2000, 200, 0),
        ({"programme": []}, 2000, 2000, 1),
        ({"programme": [1200, None, 5000, 5000]}, 2000, 1200, 1),
        ({"awards": [(2000, 0, 60), (500, 0, 60), (700, 0, 30)]}, 2500, 2500, 0),
        ({"awards": [(2000, 0, 30), (3000, 30, 60)]}, 2000, 2000, 0),
    ],
)
def test_what_a_unit_counts_for(changes, ordered, counted, warnings):
    plan = pick_from_queue(SHIFT, dec(9000), [candidate(**changes)], RULES)
    assert [(pick.reduce_kw, pick.counted_kw) for pick in plan.picks] == [(ordered, counted)]
    assert (plan.missing_kw, len(plan.warnings)) == (9000 - counted, warnings)
