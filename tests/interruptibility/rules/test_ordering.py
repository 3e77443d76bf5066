"""When an interruption may be ordered, and of whom."""

from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, MADRID, MINUTE, Period
from gateway.interruptibility.contracts.rules import usage
from gateway.interruptibility.contracts.rules.contracts import Blocks, Contract, check_delivery
from gateway.interruptibility.contracts.rules.presets import PresetName, Product
from gateway.interruptibility.contracts.rules.usage import Booking
from gateway.interruptibility.ordering.rules import economic_use, turns
from gateway.interruptibility.ordering.rules.economic_use import Balancing
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.interruptibility.ordering.rules.requests import (
    Interruption,
    Timing,
    cut_into_orders,
    window_of,
)
from gateway.orders.rules.duties import Option, Use
from gateway.registry.rules.records import Unit, UnitKind

SECOND = timedelta(seconds=1)


def at(hour, minute=0, second=0, *, month=1, day=12, year=2027):
    return datetime(year, month, day, hour, minute, second, tzinfo=MADRID)


def lasting(start, minutes=60):
    return Period(start, start + minutes * MINUTE)


YEAR = Period(at(0, day=1), at(0, day=1, year=2028))


def holder(unit="A", small=2, large=0, bookings=(), preset="2016", zone=None, exclusion=None):
    counts = {Product.SMALL: small, Product.LARGE: large}
    blocks = tuple(Blocks(product, n, Decimal(1)) for product, n in counts.items() if n)
    contract = Contract(unit, unit, YEAR, PresetName(preset), blocks, Decimal(2000), zone=zone)
    return turns.Candidate(
        contract, Unit(unit, "P", UnitKind.DEMAND, ()), 1, {}, (), (), bookings, exclusion
    )


def booking(period, withdrawn_at=None, option=Option.B, use=Use.TECHNICAL, number=1):
    return Booking(number, period, option, use, withdrawn_at)


def hours(count, month):
    """Orders of an hour at night, three a day, none in a row with another."""
    return [booking(lasting(at(2 * (n % 3), month=month, day=1 + n // 3))) for n in range(count)]


def skips(subject, period, option=Option.B):
    plan = turns.pick_by_name(period, {"A": subject}, Interruption(option), OrderSettings())
    return [(skip.reason, skip.facts.get("left")) for skip in plan.skips]


def code_of(function, *arguments):
    with pytest.raises(InvalidError) as refusal:
        function(*arguments)
    return refusal.value.facts.get("limit", refusal.value.code)


@pytest.mark.parametrize(("option", "start"), [(Option.B, at(12, 15)), (Option.C, at(14))])
def test_notice_on_both_sides(option, start):
    assert window_of(Timing(start, None, 30), option, at(12)) == lasting(start, 30)
    assert window_of(Timing(None, None, 30), option, at(12)) == lasting(start, 30)
    assert (
        code_of(window_of, Timing(start - SECOND, None, 30), option, at(12)) == "notice_too_short"
    )


def test_option_a_starts_at_once_even_if_its_request_was_slow():
    now = at(12, 2, 17) + SECOND / 2
    for start in (None, at(12, 2, 17), at(12, 1, 17)):
        assert window_of(Timing(start, at(13), None), Option.A, now) == Period(
            at(12, 2, 17), at(13)
        )
    assert (
        code_of(window_of, Timing(at(12, 1, 16), at(13), None), Option.A, now) == "notice_too_short"
    )


def test_only_whole_five_minute_periods_are_judged():
    assert len(record_periods(lasting(at(18)))) == 12
    assert record_periods(Period(at(18, 2), at(18, 17))) == [
        lasting(at(18, 5), 5),
        lasting(at(18, 10), 5),
    ]
    assert cut_into_orders(Period(at(18, 2), at(18, 10)), None)
    assert code_of(cut_into_orders, Period(at(18, 2), at(18, 9, 59)), None) == "too_short"


def test_an_order_lasts_an_hour_at_most():
    assert cut_into_orders(lasting(at(18)), None) == [lasting(at(18))]
    assert code_of(cut_into_orders, Period(at(18), at(19, 0, 1)), None) == "order_minutes"
    assert code_of(cut_into_orders, lasting(at(18), 122), 61) == "order_minutes"
    assert cut_into_orders(lasting(at(18), 90), 60) == [lasting(at(18)), lasting(at(19), 30)]


@pytest.mark.parametrize(
    ("booked", "start", "is_allowed"),
    [
        ([at(17)], at(18), True),
        ([at(16), at(17)], at(18), False),
        ([at(16), at(17)], at(18, 14), False),
        ([at(16), at(17)], at(18, 15), True),
        ([at(15, 45), at(17)], at(18), True),
        ([at(17), at(19)], at(18), False),
        ([at(19), at(20)], at(18), False),
        ([at(19), at(20)], at(17, 45), True),
    ],
)
def test_two_in_a_row(booked, start, is_allowed):
    subject = holder(bookings=[booking(lasting(each)) for each in booked])
    assert skips(subject, lasting(start)) == ([] if is_allowed else [("orders_in_a_row", 0)])


@pytest.mark.parametrize(
    ("small", "large", "a_month", "a_year"), [(1, 0, 40, 240), (0, 1, 60, 360), (1, 1, 40, 240)]
)
def test_hours_on_both_sides(small, large, a_month, a_year):
    half = booking(lasting(at(12, month=7, day=28), 30))
    wanted = at(18, month=7, day=30)
    in_july = holder(small=small, large=large, bookings=[*hours(a_month - 1, 7), half])
    assert skips(in_july, lasting(wanted, 30)) == []
    assert skips(in_july, lasting(wanted, 31)) == [("monthly_hours", 0.5)]
    assert skips(in_july, lasting(at(18, month=8))) == []
    # The half that falls in August is not July's.
    assert skips(in_july, lasting(at(23, 30, month=7, day=31))) == []

    earlier = [each for month in range(1, 7) for each in hours(a_year // 6, month)]
    all_year = holder(small=small, large=large, bookings=[*earlier[1:], half])
    assert skips(all_year, lasting(wanted, 30)) == []
    assert skips(all_year, lasting(wanted, 31)) == [("yearly_hours", 0.5)]


@pytest.mark.parametrize(
    ("option", "notice_starts"), [(Option.A, at(18)), (Option.B, at(17, 45)), (Option.C, at(16))]
)
def test_a_cancelled_order_counts_once_its_notice_has_begun(option, notice_starts):
    def used(withdrawn_at):
        bookings = [booking(lasting(at(18)), withdrawn_at, option)]
        return usage.allowances(holder().contract, bookings, [])[0].used

    assert used(notice_starts - SECOND) == timedelta()
    assert used(notice_starts) == HOUR
    assert used(at(18, 20)) == HOUR


def test_the_last_text_has_smaller_blocks_and_no_option_c():
    old, last = holder(small=1, large=2), holder(small=1, large=2, preset="last")
    assert (old.contract.awarded_kw(), last.contract.awarded_kw()) == (185_000, 85_000)
    assert skips(old, lasting(at(18)), Option.C) == []
    assert skips(last, lasting(at(18)), Option.C) == [("no_such_option", None)]


def test_turns_go_by_use_and_pass_over_whoever_cannot_serve():
    yesterday = lasting(at(18, day=11))
    holders = [
        holder("A", large=1, small=0, bookings=[booking(yesterday, use=Use.ECONOMIC, number=2)]),
        holder("B", large=1, small=0, bookings=[booking(yesterday, use=Use.ECONOMIC, number=1)]),
        holder("C", large=1, small=0, bookings=[booking(yesterday, number=3)], zone="north"),
        holder("D", large=6, small=0),
        holder("E", large=1, small=0, exclusion="It is excluded."),
    ]

    def planned(call, room_kw=None):
        need_kw = Decimal(200_000)
        plan = turns.pick_in_turn(lasting(at(18)), need_kw, holders, call, OrderSettings(), room_kw)
        picked = "".join(pick.unit.code for pick in plan.picks)
        return picked, {skip.unit: skip.reason for skip in plan.skips}

    assert planned(Interruption(Option.B, Use.ECONOMIC), Decimal(500_000)) == (
        "CBA",
        {"D": "over_economic_limit", "E": "excluded"},
    )
    assert planned(Interruption(Option.B)) == ("ABD", {})
    assert planned(Interruption(Option.B, zone="north")) == ("C", {})


@pytest.mark.parametrize(
    ("figures", "failed"),
    [
        (("3000.1", "500.1", "1000", "900"), None),
        (("3000", "500.1", "1000", "900"), "upward_need"),
        (("3000.1", "500", "1000", "900"), "tertiary_need"),
        (("3000.1", "500.1", "1000", "900.01"), "saving"),
        (("3000.1", "500.1", "0", "0"), "saving"),
    ],
)
def test_the_balancing_tests(figures, failed):
    balancing = Balancing(*map(Decimal, figures))
    if failed:
        assert code_of(economic_use.check_balancing, balancing) == failed
    else:
        assert economic_use.check_balancing(balancing) is None


def test_economic_power_is_200_to_500_mw_in_one_hour():
    for added, already in [(200_000, 0), (500_000, 0), (1, 499_999)]:
        assert economic_use.check_power(Decimal(added), Decimal(already)) is None
    for added, already in [(199_999, 0), (500_001, 0), (2, 499_999)]:
        assert code_of(economic_use.check_power, Decimal(added), Decimal(already)) == "power"
    assert economic_use.hour_of(lasting(at(18, 30), 30)) == lasting(at(18))
    assert code_of(economic_use.hour_of, lasting(at(18, 30), 31)) == "crosses_hour"


def test_a_delivery_period_is_up_to_twelve_whole_months():
    november = at(0, month=11, day=1)
    assert check_delivery(Period(november, at(0, month=11, day=1, year=2028))) is None
    longer = Period(november, at(0, month=12, day=1, year=2028))
    assert code_of(check_delivery, longer) == "delivery_too_long"
    assert code_of(check_delivery, Period(november + HOUR, YEAR.end)) == "not_aligned"
