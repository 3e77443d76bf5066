"""Monthly programmes and outages: their deadline, and the hours that they cover."""

from datetime import datetime
from decimal import Decimal

import pytest

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import HOUR, MADRID, Period, madrid, madrid_months, madrid_year
from gateway.interruptibility.contracts.rules import monthly_programmes, outages
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.monthly_programmes import Received
from gateway.interruptibility.contracts.rules.presets import PresetName
from gateway.interruptibility.contracts.rules.usage import Booking
from gateway.orders.rules.duties import Option, Use
from gateway.schedules.rules.programmes import ProgrammePeriod
from gateway.schedules.rules.unavailabilities import Declaration

YEAR = madrid_year(2027)
MARCH = madrid_months(YEAR)[2]  # 743 hours: the clocks go forward
CONTRACT = Contract("C", "U", YEAR, PresetName.TEXT_OF_2016, (), Decimal(2000))


def at(text):
    return datetime.fromisoformat(f"2027-{text}").replace(tzinfo=MADRID)


def today(start, end):
    return Period(at(f"03-10T{start}"), at(f"03-10T{end}"))


def sent(period, kw, received="03-01T00:00", frozen_until=None):
    entry = ProgrammePeriod(period, Decimal(kw))
    return Received(entry, at(received), frozen_until and at(frozen_until))


def by_hour(*received):
    found = monthly_programmes.hourly_kwh(received, MARCH)
    return {start.astimezone(MADRID).hour: kwh for start, kwh in found.items()}


@pytest.mark.parametrize(
    ("instant", "expected"),
    [
        ("01-01T00:00", "2026-12-15T14:00+01:00"),
        ("04-30T23:59", "2027-03-15T14:00+01:00"),
        ("05-01T00:00", "2027-04-15T14:00+02:00"),
    ],
)
def test_the_deadline_is_in_the_month_before(instant, expected):
    assert madrid(monthly_programmes.deadline(at(instant))) == expected


@pytest.mark.parametrize(("received", "hours"), [("02-15T13:59:59", 743), ("02-15T14:00", 0)])
def test_a_programme_or_a_planned_outage_must_come_before_the_deadline(received, hours):
    assert monthly_programmes.hours_on_time([sent(MARCH, 1, received)], MARCH) == hours
    assert (outages.why_late(today("10:00", "11:00"), at(received)) is None) is bool(hours)


@pytest.mark.parametrize(
    ("on_time", "in_all", "now", "state"),
    [
        (743, 743, "03-01T00:00", "on_time"),
        (742, 742, "02-15T13:59:59", "awaited"),
        (742, 742, "02-15T14:00", "overdue"),
        (742, 743, "02-15T14:00", "late"),
    ],
)
def test_only_a_whole_month_is_on_time(on_time, in_all, now, state):
    assert monthly_programmes.punctuality(MARCH, on_time, in_all, at(now)) == state


def test_an_hour_needs_a_programme_throughout():
    # 10:00 has half an hour at 100 kW and half at 300; 11:00 lacks its last quarter.
    assert by_hour(sent(today("10:00", "10:30"), 100), sent(today("10:30", "11:45"), 300)) == {
        10: 200
    }


@pytest.mark.parametrize(
    ("received", "frozen_until", "expected"),
    [
        ("03-10T10:00", None, {10: 2, 11: 2, 12: 2}),
        ("03-10T10:00:01", None, {10: 1, 11: 2, 12: 2}),
        ("03-10T12:00:01", None, {10: 1, 11: 1, 12: 1}),
        ("03-10T09:00", "03-10T11:30", {10: 1, 11: 1, 12: 2}),
    ],
)
def test_an_update_changes_no_hour_that_has_begun_or_that_an_order_froze(
    received, frozen_until, expected
):
    period = today("10:00", "13:00")
    assert by_hour(sent(period, 1), sent(period, 2, received, frozen_until)) == expected


def test_planned_outages_may_take_5_percent_of_the_delivery_period():
    # 5% of 8,760 is 438 hours. The first 400 are accepted, and 10 of them are asked for again.
    accepted = [Period(YEAR.start, YEAR.start + 400 * HOUR)]
    start = YEAR.start + 390 * HOUR
    outages.require_room(CONTRACT, accepted, Period(start, start + 48 * HOUR))
    with pytest.raises(ConflictError, match=r"438 h.* adds 39 h, and 38 h are left"):
        outages.require_room(CONTRACT, accepted, Period(start, start + 49 * HOUR))


@pytest.mark.parametrize(
    ("period", "kw", "code"),
    [
        (today("10:00", "11:15"), None, "not_whole_hours"),
        (today("10:00", "11:00"), Decimal(1), "partial_planned_outage"),
        (Period(YEAR.end - HOUR, YEAR.end + HOUR), None, "outside_delivery_period"),
    ],
)
def test_a_planned_outage_is_whole_and_within_the_contract(period, kw, code):
    with pytest.raises(InvalidError) as refusal:
        outages.check_planned(Declaration(period, kw, "why"), CONTRACT)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("order", "withdrawn", "expected"),
    [
        pytest.param(("10:00", "11:00"), None, [("09:00", "13:00")], id="on the hour"),
        pytest.param(("10:20", "11:20"), None, [("09:00", "14:00")], id="across two"),
        pytest.param(("10:20", "11:20"), "10:40", [("09:00", "13:00")], id="released"),
        pytest.param(("10:20", "11:20"), "10:19", [], id="cancelled"),
    ],
)
def test_an_hour_before_an_execution_and_two_after_are_left_out(order, withdrawn, expected):
    withdrawn_at = withdrawn and at(f"03-10T{withdrawn}")
    booking = Booking(1, today(*order), Option.B, Use.TECHNICAL, withdrawn_at)
    found = outages.left_out(CONTRACT, [booking], [today("20:30", "20:45")])
    assert found == [*(today(*each) for each in expected), today("20:00", "21:00")]
