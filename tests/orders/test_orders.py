from dataclasses import replace

import pytest

from gateway.activations.rules.activations import Shift
from gateway.activations.rules.amendments import Amendment, amend_shift, check_new_end
from gateway.orders.rules.orders import withdraw
from tests.capacity.cases import RULES, at, dec, order, outcome, span

ACKED = {"acknowledged_at": at(-239)}
DECLINED = {"declined_at": at(-239)}


@pytest.mark.parametrize(
    ("now", "status", "served"),
    [
        (at(0, -1), "cancelled", None),
        (at(0), "released", None),
        (at(15, -1), "released", None),
        (at(15), "released", span(0, 15)),
        (at(60, -1), "released", span(0, 45)),
    ],
)
def test_withdrawing(now, status, served):
    after = withdraw(order(**ACKED), now)
    assert (after.status, after.served) == (status, served)
    assert (after.version, after.acknowledged_at) == (2, None)
    with outcome(f"order_{status}"):
        withdraw(after, now)


def test_a_finished_order_stands():
    with outcome("order_ended"):
        withdraw(order(), at(60))


@pytest.mark.parametrize(
    ("changes", "now", "flags", "at_risk"),
    [
        ({}, at(-225), set(), False),
        ({}, at(-225, 1), set(), True),
        (ACKED, at(-179), set(), False),
        (ACKED, at(-179, 1), {"late_notice"}, False),
        ({"first_sent_at": at(-179)}, at(60), set(), False),
        ({"first_sent_at": at(-179, 1)}, at(60), {"late_notice"}, False),
        (DECLINED, at(-230), {"declined"}, True),
        ({"unavailable_kw": dec(2000)}, at(-230), {"unavailable"}, True),
    ],
)
def test_flags_and_risk(changes, now, flags, at_risk):
    assert (order(**changes).flags(now), order(**changes).is_at_risk(now)) == (flags, at_risk)


def kws(**figures):
    return {f"{name}_kw": dec(value) for name, value in figures.items()}


@pytest.mark.parametrize(
    ("changes", "acknowledged", "at_risk", "cover"),
    [
        ({}, 0, 2000, 0),
        (ACKED, 2000, 0, 2000),
        (kws(sites_acknowledged=1900), 1900, 100, 1900),
        (kws(sites_acknowledged=1000, counted=1200), 1000, 1000, 600),
        (kws(sites_acknowledged=1900) | DECLINED, 1900, 2000, 0),
        (kws(sites_acknowledged=1900, unavailable=500), 1900, 600, 1400),
        (kws(sites_acknowledged=100, unavailable=500), 100, 2000, 0),
        (ACKED | kws(unavailable=500), 2000, 500, 1500),
        (ACKED | kws(unavailable=500, counted=1200), 2000, 500, 1200),
        (ACKED | kws(unavailable=500, known_unavailable=500, counted=1500), 2000, 0, 1500),
        (ACKED | kws(unavailable=800, known_unavailable=500, counted=1500), 2000, 300, 1200),
    ],
)
def test_power_is_acknowledged_and_at_risk_in_part(changes, acknowledged, at_risk, cover):
    one, overdue = replace(order(), **changes), at(-200)
    found = one.acknowledged_kw, one.at_risk_kw(overdue), one.cover_kw(overdue)
    assert found == (acknowledged, at_risk, cover)
    assert one.is_at_risk(overdue) == bool(at_risk)
    gone = withdraw(one, overdue)
    assert (gone.acknowledged_kw, gone.at_risk_kw(at(0)), gone.cover_kw(at(0))) == (0, 0, 0)


def amend(now, need=None, end=None, first=ACKED):
    orders = [order(1, period=span(0, 120), **first), order(2, period=span(0, 120), **ACKED)]
    amendment = Amendment(dec(need), None if end is None else at(end))
    return amend_shift(Shift(1, span(0, 120), dec(4000)), orders, amendment, now, RULES)


@pytest.mark.parametrize(
    ("now", "need", "first", "changed", "missing", "too_late"),
    [
        (at(-180), 5000, ACKED, [], 1000, False),
        (at(-180, 1), 5000, ACKED, [], 0, True),
        (at(-10), 2001, ACKED, [], 0, False),
        (at(-10), 2000, ACKED, [(2, "cancelled")], 0, False),
        (at(20), 2000, ACKED, [(2, "released")], 0, False),
        (at(-200), 5000, {}, [], 1000, False),
        (at(-200), 5000, DECLINED, [], 3000, False),
        (at(-200), 2000, DECLINED, [], 0, False),
        (at(-200), None, {}, [], 2000, False),
        (at(-225), None, {}, [], 0, False),
        (at(-200), None, DECLINED, [], 2000, False),
        (at(-100), None, {}, [], 0, True),
    ],
)
def test_amending_the_need(now, need, first, changed, missing, too_late):
    change = amend(now, need, first=first)
    assert [(o.id, o.status) for o in change.orders] == changed
    assert (change.missing_kw, change.too_late) == (missing, too_late)


@pytest.mark.parametrize(
    ("now", "end", "changed"),
    [
        (-200, 180, []),
        (-200, 120, []),
        (-200, 60, [("issued", 60)] * 2),
        (20, 30, [("issued", 30)] * 2),
        (-200, 0, [("cancelled", 120)] * 2),
    ],
)
def test_amending_the_end(now, end, changed):
    change = amend(at(now), end=end)
    assert [(o.status, o.period.hours * 60) for o in change.orders] == changed
    assert change.shift.dropped == (end == 0)


def test_refused_ends():
    with outcome("too_short"):
        amend(at(-200), end=45)
    check_new_end(at(0), at(30), at(30))
    with outcome("end_in_the_past"):
        check_new_end(at(0), at(30), at(30, 1))
