"""Who may be tested and when. Capacity procedure, 12.4."""

from datetime import datetime

import pytest

from gateway.activations.rules.activations import ActivationRequest
from gateway.capacity.ordering.rules import candidacy
from gateway.capacity.ordering.rules.candidacy import (
    Attempt,
    Output,
    TrackRecord,
    check_test_window,
)
from gateway.capacity.ordering.rules.rotation import Candidate, pick_by_name, pick_from_queue
from gateway.core.periods import ALWAYS, MADRID, Period
from gateway.core.settlement_settings import SettlementSettings
from gateway.orders.rules.verification import Verdict
from gateway.registry.rules.records import Award, Membership, Unit, UnitKind
from gateway.schedules.rules.unavailabilities import Outage
from tests.capacity.cases import RULES, at, baseline, dec, outcome, span

VERDICTS = dict(zip("PFUWV", ("passed", "failed", "unverifiable", "pending", "void"), strict=True))
OUTPUTS = {"0": Output.NONE, "+": Output.SOME, "?": Output.UNKNOWN}


def day(month, number=1, year=2027, **clock):
    return datetime(year, month, number, tzinfo=MADRID, **clock)


def unit(kind, startup_minutes=None):
    awards = (Award(dec(2000), dec(20000), ALWAYS),)
    return Unit("U", "P", UnitKind(kind), awards, startup_minutes=startup_minutes)


def attempts(letters, month=2, year=2027):
    return [
        Attempt(n, n, day(month, n, year), Verdict(VERDICTS[letter]))
        for n, letter in enumerate(letters, 1)
    ]


def assess(kind, now=None, output="", **record):
    """`output` has a sign for each month from January."""
    now = now or day(7)
    months = {Period(day(n), day(n + 1)): OUTPUTS[sign] for n, sign in enumerate(output, 1)}
    months |= {Period(day(12, year=2026), day(1)): Output.SOME}
    return candidacy.assess(
        unit(kind), TrackRecord(output=months, **record), now, now, RULES, SettlementSettings()
    )


@pytest.mark.parametrize(
    ("now", "record", "grounds", "attempt"),
    [
        (day(5, 31, hour=23, minute=45), {}, "too_early", 1),
        (day(6), {}, "not_activated", 1),
        (day(6), {"activated": True}, "activated", 1),
        (day(3), {"activated": True, "attempts": attempts("F")}, "repeat", 2),
        (day(6), {"attempts": attempts("FVF")}, "repeat", 3),
        (day(6), {"attempts": attempts("FFF")}, "no_attempts_left", None),
        (day(6), {"attempts": attempts("FFW")}, "no_attempts_left", None),
        (day(6), {"attempts": attempts("FFP")}, "passed", 1),
        (day(6), {"attempts": attempts("UUU")}, "under_test", 1),
        (day(6), {"attempts": attempts("V")}, "not_activated", 1),
        (day(6), {"attempts": attempts("FFF", 12, 2026)}, "not_activated", 1),
    ],
)
def test_demand(now, record, grounds, attempt):
    found = assess("aggregation", now, **record)
    assert (found.grounds, found.attempt) == (grounds, attempt)
    assert found.is_due == (grounds in ("not_activated", "repeat"))


@pytest.mark.parametrize(
    ("kind", "output", "grounds"),
    [
        ("thermal", "+++000", "no_output"),
        ("thermal", "000+++", "no_output"),
        ("thermal", "00+00+", "produced"),
        ("thermal", "+++0?0", "output_unknown"),
        ("thermal", "+?+0?+", "produced"),
        ("thermal", "", "output_unknown"),
        ("storage", "++++00", "no_output"),
        ("storage", "+0+0+0", "produced"),
        ("renewable", "000000", "never_tested"),
    ],
)
def test_generation(kind, output, grounds):
    assert assess(kind, output=output).grounds == grounds


def test_idle_months_must_be_over_and_follow_the_last_pass():
    assert assess("thermal", day(6, 30, hour=23), "+++000").grounds == "produced"
    assert assess("thermal", output="000+++", attempts=attempts("P", 4)).grounds == "passed"
    assert assess("thermal", output="++000+", attempts=attempts("P", 2)).grounds == "no_output"


def test_attempts_are_numbered_within_a_series():
    assert candidacy.numbered(attempts("PFVUPF")) == {1: 1, 2: 1, 4: 2, 5: 3, 6: 1}


@pytest.mark.parametrize(
    ("units", "now", "end", "shift_minutes", "code"),
    [
        ([unit("thermal", 300)], -300, 180, None, None),
        ([unit("thermal", 300)], -299, 180, None, "notice_too_short"),
        ([unit("thermal", 30)], -30, 360, None, None),
        ([unit("thermal")], -179, 180, None, "notice_too_short"),
        ([unit("thermal", 30)], -30, 165, None, "too_short"),
        ([unit("thermal", 30)], -30, 375, None, "outside_stress_hours"),
        ([unit("thermal", 30)], -30, 360, 180, "one_shift_only"),
        ([unit("thermal", 30), unit("demand")], -30, 180, None, "notice_too_short"),
        ([unit("storage")], -180, 60, None, None),
        ([unit("storage")], -179, 60, None, "notice_too_short"),
        ([unit("storage")], -180, 45, None, "too_short"),
        ([unit("storage")], -180, 75, None, "too_long"),
        ([unit("demand")], -180, 120, 60, None),
    ],
)
def test_each_kind_has_its_window(units, now, end, shift_minutes, code):
    call = ActivationRequest(period=span(0, end), service="capacity", shift_minutes=shift_minutes)
    with outcome(code):
        check_test_window(call, units, at(now), [span(0, 360)], RULES, SettlementSettings())


def out(kw=None):
    return {"outages": [Outage(1, span(0, 15), dec(kw))]}


@pytest.mark.parametrize(
    ("kind", "record", "declared", "skipped", "warned"),
    [
        ("demand", {}, {}, [], False),
        ("demand", {"activated": True}, {}, [], True),
        ("demand", {"attempts": attempts("FFF")}, {}, ["no_attempts_left"], False),
        ("thermal", {"output": "000"}, {}, [], False),
        ("thermal", {"output": "0?0"}, {}, ["not_due"], False),
        ("thermal", {"output": "000"}, out(), ["unavailable"], False),
        ("thermal", {"output": "000"}, out(4000), [], False),
        ("thermal", {"output": "000"}, out(4001), ["unavailable"], False),
        ("storage", {"output": "000"}, out(), [], True),
        ("renewable", {}, {}, ["not_eligible"], False),
    ],
)
def test_what_refuses_a_test_and_what_warns(kind, record, declared, skipped, warned):
    members, programme = Membership(1, dec(6000), dec(6000)), [5000] * 4 * (kind == "demand")
    candidate = Candidate(
        unit(kind), members, baseline(programme), candidacy=assess(kind, **record), **declared
    )
    plans = [pick_by_name(span(0, 60), [candidate], RULES)]
    if kind == "demand":
        plans.append(pick_from_queue(span(0, 60), dec(2000), [candidate], RULES))
    for plan in plans:
        assert ([skip.reason for skip in plan.skips], bool(plan.warnings)) == (skipped, warned)
