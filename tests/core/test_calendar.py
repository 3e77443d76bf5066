from datetime import datetime, timedelta

import pytest

from gateway.activations.rules.activations import (
    check_window,
    cut_into_shifts,
    earliest_start,
    has_notice,
)
from gateway.core.periods import HOUR, MADRID, MINUTE, Period, iso, parse_instant
from gateway.registry.rules.tariffs import Tariff, loss_coefficient_percent, tariff_period
from gateway.schedules.rules.stress_hours import check_stress_hours
from tests.capacity.cases import RULES, at, dec, outcome, span


def local(*parts):
    return datetime(*parts, tzinfo=MADRID)


def hours(start, count):
    return Period(parse_instant(start), parse_instant(start) + count * HOUR)


def day_of_periods(tariff, month, day):
    return "".join(str(tariff_period(tariff, local(2026, month, day, h))) for h in range(24))


@pytest.mark.parametrize(
    ("months", "daytime"),
    [
        ((1, 2, 7, 12), "2111112222111122"),
        ((3, 11), "3222223333222233"),
        ((6, 8, 9), "4333334444333344"),
        ((4, 5, 10), "5444445555444455"),
    ],
)
def test_tariff_periods_of_a_working_day(months, daytime):
    for month in months:
        day = next(d for d in range(16, 23) if local(2026, month, d).weekday() == 2)
        assert day_of_periods(Tariff.TD_6_1, month, day) == "6" * 8 + daytime
        assert day_of_periods(Tariff.TD_2_0, month, day) == "333333332211112222111122"


def test_only_nine_holidays_and_weekends_are_off_peak():
    noons = [local(y, 1, 1, 12) + timedelta(days=n) for y in (2025, 2026, 2027) for n in range(365)]
    off = [noon for noon in noons if tariff_period(Tariff.TD_6_1, noon) == 6]
    assert {f"{noon:%d/%m}" for noon in off if noon.weekday() < 5} == {
        "01/01",
        "06/01",
        "01/05",
        "15/08",
        "12/10",
        "01/11",
        "06/12",
        "08/12",
        "25/12",
    }
    assert {noon for noon in noons if noon.weekday() >= 5} <= set(off)
    assert {tariff_period(Tariff.TD_2_0, noon) for noon in off} == {3}


@pytest.mark.parametrize(
    ("instant", "period"),
    [
        ("2026-03-27T06:45Z", 6),
        ("2026-03-27T07:00Z", 3),
        ("2026-03-30T05:45Z", 6),
        ("2026-03-30T06:00Z", 3),
        ("2026-10-25T00:30Z", 6),
        ("2026-10-25T01:30Z", 6),
        ("2026-10-26T06:45Z", 6),
        ("2026-10-26T07:00Z", 5),
    ],
)
def test_tariff_periods_follow_the_clock_change(instant, period):
    assert tariff_period(Tariff.TD_6_1, parse_instant(instant)) == period


@pytest.mark.parametrize(
    "row",
    [
        "2.0TD 16.7 16.3 16.7 16.7 16.3 18.0",
        "3.0TD 16.6 17.5 16.5 16.5 13.8 18.0",
        "6.1TD 6.7 6.8 6.5 6.5 4.3 7.7",
        "6.2TD 5.2 5.4 4.9 5.0 3.5 5.4",
        "6.3TD 4.2 4.3 4.0 4.0 3.0 4.4",
        "6.4TD 1.6 1.6 1.6 1.6 1.5 1.7",
        "3.0TDVE 16.6 17.5 16.5 16.5 13.8 18.0",
        "6.1TDVE 6.7 6.8 6.5 6.5 4.3 7.7",
    ],
)
def test_loss_coefficients(row):
    tariff, *percents = row.split()
    p1_to_p6 = [(1, 14, 10), (1, 14, 8), (6, 17, 10), (4, 15, 10), (4, 15, 8), (1, 14, 3)]
    found = [loss_coefficient_percent(Tariff(tariff), local(2026, *when)) for when in p1_to_p6]
    assert found == [dec(percent) for percent in percents]


@pytest.mark.parametrize(("month", "day", "quarters"), [(3, 29, 92), (10, 25, 100), (6, 1, 96)])
def test_a_day_and_its_shifts_are_in_elapsed_time(month, day, quarters):
    whole = Period(local(2026, month, day), local(2026, month, day + 1))
    assert len(set(whole.quarters())) == whole.hours * 4 == quarters
    assert [s.length for s in cut_into_shifts(whole, 60, RULES)] == [HOUR] * (quarters // 4)


@pytest.mark.parametrize(
    ("now", "earliest"),
    [
        (local(2026, 3, 29, 1), local(2026, 3, 29, 5)),
        (local(2026, 10, 25, 1), local(2026, 10, 25, 3)),
    ],
)
def test_notice_is_in_elapsed_time(now, earliest):
    assert iso(earliest_start(now, RULES)) == iso(earliest)
    assert has_notice(earliest, now, RULES)
    assert not has_notice(earliest, now + MINUTE, RULES)


@pytest.mark.parametrize(
    ("window", "now", "code"),
    [
        ((0, 60), at(-180), None),
        ((0, 60), at(-180, 1), "notice_too_short"),
        ((0, 45), at(-300), "too_short"),
        ((5, 75), at(-300), "not_aligned"),
        ((0, 70), at(-300), "not_aligned"),
        ((15, 180), at(-300), None),
        ((15, 195), at(-300), "outside_stress_hours"),
        ((-15, 60), at(-300), "outside_stress_hours"),
        ((120, 300), at(-300), "outside_stress_hours"),
        ((60, 60), at(-300), "ends_before_start"),
    ],
)
def test_activation_windows(window, now, code):
    with outcome(code):
        check_window(span(*window), now, [span(60, 180), span(0, 60), span(240, 300)], RULES)


@pytest.mark.parametrize(
    ("length", "shift", "ends"),
    [
        (180, None, [180]),
        (180, 60, [60, 120, 180]),
        (165, 60, [60, 165]),
        (150, 90, [90, 150]),
        (135, 90, [135]),
        (60, 120, [60]),
    ],
)
def test_shifts(length, shift, ends):
    expected = [span(start, end) for start, end in zip([0, *ends], ends, strict=False)]
    assert cut_into_shifts(span(0, length), shift, RULES) == expected


@pytest.mark.parametrize(
    ("shift", "code"), [(45, "too_short"), (0, "too_short"), (70, "not_aligned")]
)
def test_refused_shifts(shift, code):
    with outcome(code):
        cut_into_shifts(span(0, 180), shift, RULES)


NEW_YEAR = "2026-01-01T00:00+01:00"
DEADLINE = local(2025, 11, 20)


@pytest.mark.parametrize(
    ("periods", "code"),
    [
        ([hours(NEW_YEAR, 876)], None),
        ([hours(NEW_YEAR, 877)], "too_many_stress_hours"),
        ([hours("2025-12-31T23:00+01:00", 2)], "outside_year"),
        ([hours("2026-12-31T23:00+01:00", 1)], None),
        ([hours("2026-12-31T23:00Z", 1)], "outside_year"),
        ([hours("2026-02-01T10:15Z", 1)], "not_aligned"),
        ([hours(NEW_YEAR, 1)] * 2, "overlapping_periods"),
        (
            [hours(NEW_YEAR, 852), Period(local(2026, 10, 25), local(2026, 10, 26))],
            "too_many_stress_hours",
        ),
        ([hours(NEW_YEAR, 853), Period(local(2026, 3, 29), local(2026, 3, 30))], None),
    ],
)
def test_refused_stress_hours(periods, code):
    with outcome(code):
        check_stress_hours(2026, periods, DEADLINE, RULES)


@pytest.mark.parametrize(
    ("count", "more", "now", "warning"),
    [
        (438, [], DEADLINE, None),
        (437, [], DEADLINE, "under 5%"),
        (438, [], DEADLINE + MINUTE, "later than 6 weeks"),
        (438, ["2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00"], DEADLINE, None),
        (438, ["2026-10-25T02:00+02:00", "2026-10-25T03:00+01:00"], DEADLINE, "2026-10-25"),
        (438, ["2026-06-01T23:00+02:00", "2026-06-02T01:00+02:00"], DEADLINE, None),
    ],
)
def test_stress_hour_warnings(count, more, now, warning):
    periods = [hours(NEW_YEAR, count), *(hours(start, 1) for start in more)]
    found = check_stress_hours(2026, periods, now, RULES)
    assert [warning in str(each) for each in found] == ([True] if warning else [])
