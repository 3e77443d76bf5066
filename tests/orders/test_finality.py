"""What a capacity verdict waits for. 2,000 kW off a programme of 5,000, from 18:00 to 19:00."""

from dataclasses import replace

import pytest

from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.evidence import summary
from gateway.capacity.verification.rules.judge import verify
from gateway.capacity.verification.rules.programme_doubt import like_days
from gateway.core.periods import MADRID, Period, parse_instant
from gateway.metering.rules.meter_readings import Consumption, Energy, Rival, Source
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import KFactors, Tariff
from tests.capacity.cases import at, baseline, dec, span

PLANT = Site("S", Tariff.TD_6_1, (dec(6000),), loss_percent=dec(0))
LOSSY = replace(PLANT, loss_percent=None)  # 6.7%
ORDER = [at(minutes) for minutes in (0, 15, 30, 45)]
DAY = 24 * 60


def hour(start, kw, source=Source.METER):
    return {at(start + 15 * n): Energy(dec(kw) / 4, source) for n in range(4)}


def judged(kw, others=None, rivals=None, programme_kw=5000, site=PLANT, **changes):
    rivals = {rival: dict.fromkeys(ORDER, dec(kw) / 4) for rival, kw in (rivals or {}).items()}
    known = Consumption(hour(0, kw) | (others or {}), rivals=rivals)
    case = Case(span(0, 60), dec(2000), baseline([programme_kw] * 4), [site], {"S": known})
    return verify(replace(case, **changes))


def said(result):
    return " ".join([result.verdict, *result.waiting_for])


@pytest.mark.parametrize(
    ("kw", "k", "expected"),
    [
        # It fails from 3,100 kW at busbars. K = 2 adds 13.4%, and K = 0 nothing.
        (2733, KFactors(), "passed"),
        (2734, KFactors(), "passed k"),
        (3099, KFactors(), "failed k"),
        (3100, KFactors(), "failed"),
        (3000, KFactors(dict.fromkeys(ORDER, dec(1))), "failed k"),
        (3000, KFactors(dict.fromkeys(ORDER, dec(0))), "passed k"),
        (3000, KFactors(dict.fromkeys(ORDER, dec(1)), ORDER), "failed"),
        # Three real quarter-hours are 3 x 50.25 kWh short already.
        (3000, KFactors(dict.fromkeys(ORDER, dec(1)), ORDER[:3]), "failed"),
        (3000, KFactors(dict.fromkeys(ORDER, dec(1)), ORDER[:1]), "failed k"),
    ],
)
def test_it_waits_for_k_only_if_k_could_change_it(kw, k, expected):
    assert said(judged(kw, site=LOSSY, k=k)) == expected


@pytest.mark.parametrize("kw", [2000, 4000])
def test_any_verdict_on_an_unconfirmed_site_waits(kw):
    assert judged(kw, site=replace(PLANT, confirmed=False)).waiting_for == ("site_confirmation",)


@pytest.mark.parametrize(
    ("kw", "rivals", "expected"),
    [
        (4.8, {Rival.TELEMETRY: 4800}, "passed operator"),
        (4800, {Rival.TELEMETRY: 2900}, "failed operator"),
        (2900, {Rival.RECORDS: 2900, Rival.TELEMETRY: 4800}, "passed operator"),
        pytest.param(1000, {Rival.TELEMETRY: 2900}, "passed", id="they agree on the verdict"),
        pytest.param(3090, {Rival.TELEMETRY: 3150}, "passed", id="within an instrument's error"),
        pytest.param(3090, {Rival.TELEMETRY: 3152}, "passed operator", id="beyond it"),
        pytest.param(3090, {Rival.CORRECTION: 3100}, "passed operator", id="a correction is exact"),
    ],
)
def test_sources_that_disagree_enough_to_change_it(kw, rivals, expected):
    result = judged(kw, rivals=rivals)
    assert (said(result), "metering_conflict" in result.flags) == (expected, not result.final)


@pytest.mark.parametrize(
    ("rival", "failed_on_kwh", "expected"),
    [
        (Rival.TELEMETRY, 1200.0, "failed"),
        (Rival.RECORDS, 1200.0, "failed"),
        (Rival.CORRECTION, 1200.0, "failed operator"),
        pytest.param(Rival.TELEMETRY, 1100.0, "failed operator", id="on other readings"),
    ],
)
def test_a_provider_cannot_reopen_a_final_failure(rival, failed_on_kwh, expected):
    result = judged(4800, rivals={rival: 2000}, final_failures=[[failed_on_kwh] * 4])
    assert (said(result), result.flags) == (expected, {"metering_conflict"})


OWN = Source.POWER
FLAT = hour(-60, 2900) | hour(60, 2900)


@pytest.mark.parametrize(
    ("others", "is_final"),
    [
        pytest.param({}, True, id="nothing else is known"),
        pytest.param(hour(-60, 3900), True, id="it came down by half the order"),
        pytest.param(hour(-60, 3899), False, id="by less"),
        pytest.param(hour(-60, 2900) | hour(60, 5000), True, id="it went back up"),
        pytest.param(FLAT, False, id="flat"),
        pytest.param(FLAT | hour(-7 * DAY, 4900), True, id="flat, but a like day bears it out"),
        pytest.param(FLAT | hour(-2 * DAY, 4900), False, id="a Sunday is no like day"),
        pytest.param(FLAT | hour(-DAY, 4900, OWN), False, id="nor is the provider's own word"),
        pytest.param(hour(-DAY, 2900), False, id="only a like day is known, and is low"),
        pytest.param(hour(-60, 2900, OWN), False, id="its own telemetry is flat"),
        pytest.param(hour(-60, 5000, OWN), True, id="its own telemetry came down"),
        pytest.param(hour(-60, 5000, OWN) | hour(60, 2900), False, id="against the meter"),
    ],
)
def test_a_pass_needs_its_programme_not_to_be_belied(others, is_final):
    result = judged(2900, others)
    assert (said(result), result.flags) == (
        ("passed", set()) if is_final else ("passed operator", {"programme_inflated"})
    )


def test_an_hour_under_another_order_belies_nothing():
    assert judged(2900, hour(-60, 2900), other_orders=[span(-60, 0)]).final


def test_a_unit_that_was_idle_all_day_waits_whatever_it_drew_last_week():
    planned = baseline([5000] * 20, start=-240)
    others = hour(-240, 2900) | FLAT | hour(-7 * DAY, 5000)
    assert said(judged(2900, others, baseline=planned, issued_at=at(-180))) == "passed operator"


def test_one_site_with_no_history_does_not_hide_an_aggregations():
    new = Site("T", Tariff.TD_6_1, (dec(100),), loss_percent=dec(0))
    known = {"S": Consumption(hour(0, 2900) | FLAT), "T": Consumption(hour(0, 0))}
    assert said(judged(0, sites=[PLANT, new], consumption=known)) == "passed operator"


def test_like_days_follow_the_wall_clock_and_the_type_of_day():
    start = parse_instant("2027-03-30T18:15+02:00")  # a Tuesday, just after the change of clocks
    found = like_days(Period(start, parse_instant("2027-03-30T19:15+02:00")))
    assert [f"{p.start.astimezone(MADRID):%d %H} {p.hours}" for p in found] == [
        f"{day} 18 2" for day in (29, 26, 25, 24, 23, 16)
    ]


@pytest.mark.parametrize(
    ("known", "expected"),
    [
        (Consumption(), "passed fiscal_readings"),
        (Consumption(hour(0, 4800)), "passed operator"),
        (Consumption(hour(0, 100)), "passed"),
        (Consumption(hours={at(0): Energy(dec(100), Source.METER)}), "passed"),
    ],
)
def test_a_zero_programme_is_final_once_the_meter_bears_it_out(known, expected):
    assert said(judged(0, programme_kw=0, consumption={"S": known})) == expected


@pytest.mark.parametrize(("departed_kw", "expected"), [(199, "passed"), (200, "passed operator")])
def test_a_stale_programme_holds_a_pass_that_the_departed_sites_could_explain(
    departed_kw, expected
):
    result = judged(2900, departed_kw=dict.fromkeys(ORDER, dec(departed_kw)))
    assert (said(result), result.flags) == (expected, {"programme_stale"})


def test_the_summary_says_who_must_act():
    result = judged(3000, site=replace(LOSSY, confirmed=False))
    assert str(summary(result)).endswith(
        "It waits for the metering role to load real K, which could change it; "
        "and for the metering role to confirm the sites."
    )
