from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.capacity.ordering.rules.limits import site_limits, unit_limits
from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.evidence import document, summary
from gateway.capacity.verification.rules.judge import pending, verify
from gateway.core.order_settings import OrderSettings
from gateway.metering.rules.meter_readings import Consumption, Energy, Source
from gateway.orders.rules.verification import Direction
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import KFactors, Tariff
from tests.capacity.cases import at, baseline, dec, order, span

PLANT = Site("S", Tariff.TD_6_1, (dec(6000),), loss_percent=dec(0))
LOSSY = {"sites": [replace(PLANT, loss_percent=None)]}
NETTING = {"parameters": OrderSettings(netting=True)}
FLAT = [5000] * 4


def known(kwhs, start=0, source=Source.METER, estimated=False):
    return Consumption(
        {
            at(start + 15 * n): Energy(dec(kwh), source, estimated)
            for n, kwh in enumerate(kwhs)
            if kwh is not None
        }
    )


def verified(programme, kwhs, **changes):
    case = Case(span(0, 60), dec(2000), baseline(programme), [PLANT], {"S": known(kwhs)})
    return verify(replace(case, **changes))


@pytest.mark.parametrize(
    ("programme", "kwhs", "changes", "low", "high", "verdict", "flags"),
    [
        (FLAT, [700, 690, 740, 760], LOSSY, 100.5, 100.5, "failed", ""),
        (FLAT, [700, 690, 740, 760], LOSSY | NETTING, 83.63, 83.63, "passed", ""),
        (FLAT, [775] * 4, {}, 100, 100, "failed", ""),
        (FLAT, [775, 775, 775, 774.999], {}, 99.999, 99.999, "passed", ""),
        ([1200] * 4, [10] * 4, {}, 40, 40, "passed", ""),
        ([0] * 4, [300] * 4, {}, 0, 0, "passed", "programme_incorrect"),
        ([0] * 4, [25, None, 0, 0], {}, 0, 0, "passed", ""),
        ([0] * 4, [25.001, 0, 0, 0], {}, 0, 0, "passed", "programme_incorrect"),
        ([6402] * 4, [0] * 4, LOSSY, 0, 0, "passed", ""),
        ([6402.001] * 4, [0] * 4, LOSSY, 0, 0, "passed", "programme_incorrect"),
        (FLAT, [700, None, 700, 700], {}, 0, 750, "unverifiable", "metering_missing"),
        (FLAT, [850, None, 700, 700], {}, 100, 850, "failed", "metering_missing"),
        (FLAT, [0, None, 0, 0], NETTING, 0, 0, "passed", "metering_missing"),
        (
            FLAT,
            [0, None, 0, 0],
            {"sites": [replace(PLANT, contracted_kw=())]},
            0,
            None,
            "unverifiable",
            "metering_missing",
        ),
        ([None, *FLAT], [0, 849, 0, 0], {}, 99, None, "unverifiable", "programme_missing"),
        ([None, *FLAT], [0, 850, 0, 0], {}, 100, None, "failed", "programme_missing"),
        (
            [None, *FLAT],
            [0, 850, 850, 850],
            NETTING,
            300,
            None,
            "unverifiable",
            "programme_missing",
        ),
        ([0, *FLAT], [0, 800, 800, 750], NETTING, 100, 100, "failed", ""),
        (
            FLAT,
            [750, 0, 0, 0],
            LOSSY | {"k": KFactors({at(0): dec(2)})},
            100.5,
            100.5,
            "failed",
            "",
        ),
        (FLAT, [775, 0, 0, 0], {"period": span(0, 15)}, 25, 25, "failed", ""),
    ],
)
def test_verdicts(programme, kwhs, changes, low, high, verdict, flags):
    v = verified(programme, kwhs, **changes)
    assert (v.shortfall_kwh, v.shortfall_high_kwh, v.verdict) == (dec(low), dec(high), verdict)
    assert document(v)["flags"] == flags.split()


@pytest.mark.parametrize(
    ("before", "flags"), [(1000, set()), (999.999, {"programme_inflated"}), (None, set())]
)
def test_inflated_programme(before, flags):
    consumption = {"S": known([before] * 4 + [1250] * 12 + [0] * 4, start=-240)}
    plan = baseline([5000] * 20, start=-240)
    v = verified([], [], baseline=plan, consumption=consumption, issued_at=at(-180))
    assert (v.verdict, v.flags) == ("passed", flags)


@pytest.mark.parametrize(("other", "flags"), [(1000, set()), (999, {"programme_inflated"})])
def test_obeying_an_earlier_order_does_not_inflate_the_programme(other, flags):
    v = verified(
        [],
        [],
        baseline=baseline([5000] * 20, start=-240),
        consumption={"S": known([0, 0, 0, other] + [1250] * 12 + [0] * 4, start=-240)},
        issued_at=at(-180),
        other_orders=[span(-255, -200)],
    )
    assert v.flags == flags


@pytest.mark.parametrize(
    ("programme", "period", "other", "verdict", "low", "whole"),
    [
        (FLAT, (0, 60), [0] * 4, "passed", 0, True),
        (FLAT, (0, 60), [1099, 0, 0, 0], "passed", 99, True),
        (FLAT, (0, 60), [275] * 4, "failed", 100, True),
        (FLAT, (0, 60), [None, 0, 0, 0], "unverifiable", 0, True),
        (FLAT, (0, 45), [0] * 4, "unverifiable", 0, False),
        (FLAT, (15, 60), [0] * 4, "unverifiable", 0, False),
        ([0, *FLAT], (0, 60), [0] * 4, "unverifiable", 0, False),
    ],
)
def test_an_hourly_site_beside_a_quarter_hourly_one(programme, period, other, verdict, low, whole):
    hourly = Consumption(hours={at(0): Energy(dec(2000), Source.METER)})
    v = verified(
        programme,
        [],
        period=span(*period),
        sites=[PLANT, replace(PLANT, code="T")],
        consumption={"S": hourly, "T": known(other)},
    )
    assert (v.verdict, v.shortfall_kwh, "hourly_metering" in v.flags) == (verdict, low, whole)


@pytest.mark.parametrize(
    ("programme", "consumption", "final"),
    [
        (FLAT, known([0] * 4), True),
        (FLAT, known([0] * 4, estimated=True), False),
        (FLAT, known([0] * 4, source=Source.INTERVAL), False),
        (FLAT, known([900, None, 0, 0]), False),
        ([0, *FLAT], known([None, 0, 0, 0]), False),
        ([0, *FLAT], known([None, 900, 0, 0]), True),
        ([None, *FLAT], known([0] * 4), False),
    ],
)
def test_final(programme, consumption, final):
    assert verified(programme, [], consumption={"S": consumption}).final is final


@pytest.mark.parametrize(
    ("kwhs", "text"),
    [
        ([775] * 4, "Failed: the shortfall is 100 kWh, 5% of the 2,000 kWh ordered, not under"),
        (
            [849.999999, 0, 0, 0],
            "Passed: the shortfall is 99.99999 kWh, 4.999% of the 2,000 kWh ordered, under",
        ),
        ([900, None, 0, 0], "Failed (provisional): the shortfall is at least 150 kWh, 7.5% of"),
        (
            [700, None, 0, 0],
            "Unverifiable: some consumption is unknown, so the shortfall is between 0 and 750",
        ),
    ],
)
def test_sentence(kwhs, text):
    said = str(summary(verified(FLAT, kwhs)))
    assert said.startswith(text)
    assert said.partition(" It waits for")[0].endswith("the 5% limit (100 kWh).")


def test_limits():
    ceilings = unit_limits(order(), baseline([5000, 1200, None, 2001]))
    sites = [replace(PLANT, loss_percent=None), replace(PLANT, code="T", weight=dec(3000))]
    limits = site_limits(ceilings, sites, dec(1.5))
    assert [limit.kw for limit in ceilings] == [3000, 0, None, 1]
    assert [limit.kw for limit in limits["S"]] == [dec(1817.355), 0, None, dec(0.605)]  # / 1.1005
    assert [limit.kw for limit in limits["T"]] == [1000, 0, None, dec(0.333)]


def four(values):
    return st.lists(values, min_size=4, max_size=4)


PROGRAMMES = four(st.sampled_from([5000, 5000, 5900, 7900, 1200, 0]))
KWHS = four(st.integers(600, 850) | st.integers(0, 1500))


@given(PROGRAMMES, KWHS, four(st.integers(0, 300)), st.sampled_from([{}, NETTING]))
def test_consuming_less_never_fails_a_pass(programme, kwhs, savings, rules):
    before = verified(programme, kwhs, **LOSSY, **rules)
    excess = [
        Fraction(1067 * e, 1000) - Fraction(max(0, p - 2000), 4)
        for p, e in zip(programme, kwhs, strict=True)
        if p
    ]
    shortfall = max(0, sum(excess)) if rules else sum(max(0, e) for e in excess)
    assert Fraction(before.shortfall_kwh) == shortfall
    assert before.verdict == ("passed" if shortfall < 100 else "failed")
    less = [max(0, e - s) for e, s in zip(kwhs, savings, strict=True)]
    assert shortfall >= 100 or verified(programme, less, **LOSSY, **rules).verdict == "passed"


@given(PROGRAMMES, KWHS, st.sets(st.integers(0, 3)), st.sampled_from([{}, NETTING]))
def test_learning_a_figure_contradicts_no_verdict(programme, kwhs, hidden, rules):
    partial = [None if n in hidden else kwh for n, kwh in enumerate(kwhs)]
    before, after = (verified(programme, e, **LOSSY, **rules) for e in (partial, kwhs))
    assert before.verdict in ("unverifiable", after.verdict)
    assert before.shortfall_kwh <= after.shortfall_kwh <= before.shortfall_high_kwh


@given(
    PROGRAMMES,
    st.lists(st.tuples(st.sampled_from(Tariff), st.integers(1, 1000)), min_size=1, max_size=6),
    four(st.decimals(0, "1.5", places=3) | st.just(dec(1.5))),
)
def test_sites_that_keep_to_their_limits_pass(programme, members, ks):
    sites = [Site(str(n), tariff, (dec(kw),)) for n, (tariff, kw) in enumerate(members)]
    limits = site_limits(unit_limits(order(), baseline(programme)), sites, dec(1.5))
    drawn = {code: known([limit.kw / 4 for limit in own]) for code, own in limits.items()}
    v = verified(
        programme,
        [],
        sites=sites,
        consumption=drawn,
        k=KFactors({at(15 * n): k for n, k in enumerate(ks)}),
    )
    assert (v.verdict, v.shortfall_kwh) == ("passed", 0)


@pytest.mark.parametrize("direction", Direction)
def test_a_pending_order_shows_the_programmes_and_ceilings_that_will_judge_it(direction):
    planned = baseline([5000, 1500, 0]) if direction is Direction.REDUCE else {}
    shown = document(pending(span(0, 60), dec(2000), planned, OrderSettings(), direction))
    judged = document(verified([5000, 1500, 0], [1] * 4, direction=direction))
    figures = [(p["programme_kw"], p["ceiling_kwh"], p.get("target_kwh")) for p in shown["periods"]]
    if direction is Direction.REDUCE:
        assert figures == [(5000, 750, None), (1500, 0, None), (0, 0, None), (None, None, None)]
    else:
        assert figures == [(None, None, 500)] * 4
    for before, after in zip(shown["periods"], judged["periods"], strict=True):
        assert list(before) == list(after)
        assert all(value in (None, after[name]) for name, value in before.items())
