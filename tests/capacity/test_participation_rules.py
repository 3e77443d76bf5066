"""Transfers, cessions, offences and exits, as pure rules."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.capacity.participation.rules import cessions, exits, holdings, offences, transfers
from gateway.capacity.participation.rules.exits import Auction, Exit, ExitKind
from gateway.capacity.participation.rules.transfers import (
    MoveKind,
    MoveStatus,
    Part,
    RequestedPart,
    TransferOrCession,
)
from gateway.capacity.settlement.rules.pay_and_penalties import FailedOrder, monthly_pay
from gateway.core.errors import RelevoError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import ALWAYS, MADRID, Period
from gateway.core.settlement_settings import SettlementSettings
from gateway.registry.rules.records import AuctionKind, Award, Membership, Unit, UnitKind
from gateway.registry.rules.unit_history import UnitHistory
from gateway.settlement.rules.statements import SettlementPeriod

TERMS = SettlementSettings()


def first(month):
    """Of 2027; 13 is January 2028."""
    return datetime(2027 + (month - 1) // 12, (month - 1) % 12 + 1, 1, tzinfo=MADRID)


def award(kw, price=20000, start=1, end=13):
    return Award(Decimal(kw), Decimal(price), Period(first(start), first(end)))


def history(code, *awards, later=None, until=ALWAYS.end):
    """`later` is a month, and what changes from it."""
    unit = Unit(code, "P", UnitKind.DEMAND, awards)
    if later is None:
        return UnitHistory(code, [(Period(ALWAYS.start, until), unit)])
    at, changed = first(later[0]), replace(unit, **later[1])
    return UnitHistory(code, [(Period(ALWAYS.start, at), unit), (Period(at, until), changed)])


def cede(units, giver, month, *wishes, last_year=None):
    """The whole histories after a cession, as the store would keep them."""
    at = first(month)
    carved = cessions.split_awards(units[giver], at, last_year, wishes)
    parts = [Part("P", wish.unit, pieces) for wish, pieces in zip(wishes, carved, strict=True)]
    cessions.require_whole(units[giver], [piece for pieces in carved for piece in pieces])
    result = dict(units)
    for code, new in holdings.ceded(units, giver, parts).items():
        past = Period(ALWAYS.start, at)
        kept = [(p, unit) for v, unit in units[code].versions if (p := v.intersection(past))]
        result[code] = UnitHistory(code, [*kept, *new.versions])
    return result


def refusal(call, *args):
    with pytest.raises(RelevoError) as caught:
        call(*args)
    return caught.value.code


def kw_at(unit, month):
    return sum(each.firm_kw for each in unit.awards_at(first(month)))


@pytest.mark.parametrize(
    ("kind", "now", "day", "expected"),
    [
        ("transfer", "2027-02-01T23:59:59+01:00", None, "2027-04-01T00:00+02:00"),
        ("transfer", "2027-02-01T23:00+00:00", None, "2027-05-01T00:00+02:00"),
        ("transfer", "2027-02-02T00:00+01:00", date(2027, 4, 1), "request_too_late"),
        ("transfer", "2027-12-31T00:00+01:00", None, "2028-03-01T00:00+01:00"),
        ("transfer", "2027-03-02T00:00+01:00", date(2027, 8, 2), "not_first_of_month"),
        ("transfer", "2027-03-02T00:00+01:00", date.min, "not_first_of_month"),
        ("cession", "2027-11-01T23:59:59+01:00", None, "2028-01-01T00:00+01:00"),
        ("cession", "2027-11-02T00:00+01:00", None, "2029-01-01T00:00+01:00"),
        ("cession", "2027-11-02T00:00+01:00", date(2028, 1, 1), "request_too_late"),
        ("cession", "2027-03-02T00:00+01:00", date(2030, 1, 1), "2030-01-01T00:00+01:00"),
        ("cession", "2027-03-02T00:00+01:00", date(2028, 2, 1), "not_first_of_year"),
    ],
)
def test_a_request_is_for_a_first_and_made_two_months_before(kind, now, day, expected):
    arguments = MoveKind(kind), day, datetime.fromisoformat(now)
    if expected[0].isdigit():
        assert transfers.effective_at(*arguments) == datetime.fromisoformat(expected)
    else:
        assert refusal(transfers.effective_at, *arguments) == expected


def test_approval_waits_for_every_receiver_and_happens_once():
    now, parts = first(1), (Part("Q", "B", ()), Part("R", "C", ()))
    move = transfers.agree(
        TransferOrCession(MoveKind.CESSION, "A", "P", parts, first(2), None, now, "p"),
        "Q",
        now,
        "q",
    )
    approval = MoveStatus.APPROVED, now, "operator", None
    assert (move.status, move.awaited) == ("requested", ["R"])
    assert refusal(transfers.decide, move, *approval) == "not_agreed"
    move = transfers.agree(move, ["Q", "R"], now, "admin")
    assert (move.status, [part.agreed_by for part in move.parts]) == ("agreed", ["q", "admin"])
    assert (
        refusal(transfers.decide, transfers.decide(move, *approval), *approval) == "request_decided"
    )
    lapsed = replace(move, status=MoveStatus.LAPSED)
    assert refusal(transfers.decide, lapsed, *approval) == "request_lapsed"


AWARDS = st.lists(
    st.builds(
        award,
        st.integers(1000, 9000),
        st.sampled_from(["0", "20000", "31415.93"]),
        st.just(1),
        st.sampled_from([37, 42, 49]),
    ),
    min_size=1,
    max_size=3,
)
CESSIONS = st.tuples(
    st.permutations("ABC"), st.integers(0, 1), st.sampled_from([None, 2028]), st.integers(1, 1000)
)


@given(AWARDS, AWARDS, AWARDS, st.lists(CESSIONS, min_size=1, max_size=4))
def test_cessions_conserve_firm_power_and_pay(a, b, c, asked):
    before = units = {"A": history("A", *a), "B": history("B", *b), "C": history("C", *c)}
    for n, ((giver, *receivers), years_on, last_year, share) in enumerate(asked):
        month = 1 + 12 * years_on
        held_kw = kw_at(units[giver], month)
        parts_kw = held_kw * share / 1000, held_kw * (1000 - share) / 1000
        wishes = [RequestedPart(to, kw) for to, kw in zip(receivers, parts_kw, strict=True) if kw]
        if not wishes:
            continue
        try:
            after = cede(units, giver, month, *wishes, last_year=last_year)
        except RelevoError as error:  # only another cession can have changed its later years
            assert (error.code.startswith("not_whole"), n > 0) == (True, True)  # noqa: PT017
            continue
        assert kw_at(after[giver], month) == 0
        for wish in wishes:
            assert kw_at(after[wish.unit], month) == kw_at(units[wish.unit], month) + wish.firm_kw
        units = after

    def kw_by_price(found, instant):
        held = [each for unit in found.values() for each in unit.awards_at(instant)]
        prices = {each.price_eur_per_mw_year for each in held}
        return {p: sum(x.firm_kw for x in held if x.price_eur_per_mw_year == p) for p in prices}

    for month in range(1, 51):  # nothing changes between one 1st and the next
        for instant in (first(month), first(month) - timedelta(microseconds=1)):
            assert kw_by_price(units, instant) == kw_by_price(before, instant)
    year = SettlementPeriod(2027).months
    lines = [x for unit in units.values() for month in year for x in monthly_pay(unit, month.span)]
    due_eur = sum(
        x.firm_kw * x.price_eur_per_mw_year / 12000
        for x in (*a, *b, *c)
        for month in range(1, 13)
        if first(month) in x.period
    )
    assert abs(sum(line.amount_eur for line in lines) - due_eur) <= Decimal("0.005") * len(lines)


def test_each_part_keeps_its_awards_price_for_its_whole_years():
    giver = history("A", award(2000, 20000), award(3000, 30000, end=30))
    wishes = [RequestedPart("B", Decimal(4000)), RequestedPart("C", Decimal(1000), Decimal(20000))]
    assert cessions.split_awards(giver, first(1), None, wishes) == [
        (award(1000, 20000), award(3000, 30000, end=25)),
        (award(1000, 20000),),
    ]


@pytest.mark.parametrize(
    ("awards", "last_year", "kept_kw"),
    [
        ([award(3000, end=43)], 2028, [3000, 0, 3000, 3000]),
        ([award(3000, end=43)], None, [3000, 0, 0, 3000]),
        ([award(3000, end=49), award(1000, start=25, end=49)], None, [3000, 0, 4000, 4000]),
    ],
)
def test_the_power_returns_to_the_giver_after_the_last_year(awards, last_year, kept_kw):
    units = {"A": history("A", *awards), "B": history("B")}
    after = cede(units, "A", 13, RequestedPart("B", Decimal(3000)), last_year=last_year)
    assert [kw_at(after["A"], month) for month in (12, 13, 25, 37)] == kept_kw
    assert [kw_at(after["B"], m) for m in (12, 13, 25, 37)] == [0 if k else 3000 for k in kept_kw]


@pytest.mark.parametrize(
    ("changed", "wish", "last_year", "code"),
    [
        ({}, RequestedPart("B", Decimal(3001)), None, "firm_power_not_held"),
        ({}, RequestedPart("B", Decimal(2999)), None, "not_whole_power"),
        ({}, RequestedPart("B", Decimal(3000), Decimal(1)), None, "firm_power_not_held"),
        ({}, RequestedPart("A", Decimal(3000)), None, "repeated_unit"),
        ({}, RequestedPart("B", Decimal(3000)), 2026, "not_whole_years"),
        ({}, RequestedPart("B", Decimal(3000)), 2028, "not_whole_years"),
        ({"A": history("A")}, RequestedPart("B", Decimal(1)), None, "firm_power_not_held"),
        (
            {"A": history("A", award(1, end=12))},
            RequestedPart("B", Decimal(1)),
            None,
            "not_whole_years",
        ),
        (
            {"B": history("B", until=first(12))},
            RequestedPart("B", Decimal(3000)),
            None,
            "unit_not_registered",
        ),
        (
            {"A": history("A", award(3000), award(1000, start=9))},
            RequestedPart("B", Decimal(3000)),
            None,
            "not_whole_power",
        ),
    ],
)
def test_a_cession_is_of_all_the_firm_power_for_whole_years(changed, wish, last_year, code):
    units = {"A": history("A", award(3000)), "B": history("B")} | changed
    assert refusal(lambda: cede(units, "A", 1, wish, last_year=last_year)) == code


def test_what_was_asked_for_is_checked_again_against_the_awards():
    short = history("A", award(3000), later=(9, {"awards": (award(1000),)}))
    assert refusal(cessions.require_whole, short, [award(3000)]) == "firm_power_not_held"
    part_year = award(3000, end=19)
    assert (
        refusal(cessions.require_whole, history("A", part_year), [part_year]) == "not_whole_years"
    )


@pytest.mark.parametrize(
    ("kind", "years"), [("thermal", 1), ("demand", 10), ("aggregation", 10), ("storage", 15)]
)
def test_a_receiver_takes_no_more_years_than_its_technology_serves(kind, years):
    receiver, end = Unit("B", "Q", UnitKind(kind), ()), 1 + 12 * years
    cessions.require_delivery_period(receiver, [award(1, end=end)])
    longer = [award(1, end=end + 12)]
    assert refusal(cessions.require_delivery_period, receiver, longer) == "period_too_long"


def test_a_unit_must_fit_at_every_later_instant():
    unit, rest = history("A", award(1000, end=7), award(500)), Period(first(4), first(13))
    holdings.require_minimum(unit, Period(first(4), first(7)), OrderSettings())
    holdings.require_minimum(history("A"), rest, OrderSettings())
    assert refusal(holdings.require_minimum, unit, rest, OrderSettings()) == "under_minimum"
    holdings.require_carried(unit, first(4), Membership(1, 1500, Decimal(1500)), OrderSettings())
    small = Membership(1, 1499, Decimal(1499))
    assert (
        refusal(holdings.require_carried, unit, first(4), small, OrderSettings())
        == "over_contracted"
    )


def test_a_transfer_keeps_later_changes():
    grown = history("A", award(2000), later=(9, {"awards": (award(3000),)}))
    after = holdings.transferred(grown, first(4), "Q")
    assert [(after.at(first(m)).provider, kw_at(after, m)) for m in (4, 9)] == [
        ("Q", 2000),
        ("Q", 3000),
    ]
    after = holdings.transferred(history("A", later=(9, {"provider": "R"})), first(4), "Q")
    assert [after.at(first(month)).provider for month in (8, 9)] == ["Q", "R"]


def test_an_exit_ends_every_award_in_every_later_version():
    unit = history("A", award(2000), award(1000, start=13, end=25), later=(9, {"provider": "R"}))
    assert holdings.awards_from(unit, first(4)) == (
        award(2000, start=4),
        award(1000, start=13, end=25),
    )
    after = holdings.ended(unit, first(4))
    assert (holdings.awards_from(after, first(4)), after.at(first(9)).provider) == ((), "R")


def test_a_reinstatement_gives_back_what_was_lost_and_keeps_what_came_since():
    whole = award(2000), award(1000, start=13, end=25)
    lost = holdings.awards_from(history("A", *whole), first(4))
    cut, won = award(2000, end=4), award(1500, 30000, start=10)
    out = history("A", cut, later=(9, {"provider": "R", "awards": (cut, won)}))
    back = holdings.restored(out, first(4), lost)
    assert [kw_at(back, month) for month in (4, 9, 10, 13, 25)] == [2000, 2000, 3500, 1000, 0]
    assert (back.at(first(4)).awards, back.at(first(9)).provider) == (whole, "R")


def left_by(kind):
    return Exit("A", "P", ExitKind(kind), first(4), "", "", (award(2000, start=4),))


def auctions(*held):
    return [Auction(n, "", AuctionKind(kind), first(month)) for n, (kind, month) in enumerate(held)]


def test_a_withdrawal_bars_two_auctions_of_each_kind():
    held = auctions(
        ("main", 3), ("main", 7), ("transitional", 5), ("main", 6), ("main", 5), ("adjustment", 8)
    )
    left = left_by("withdrawal")
    assert [auction.id for auction in exits.sat_out(left, held, TERMS)] == [4, 3, 5]
    assert exits.barred_from(left, held, TERMS) == {"adjustment": 1}
    assert exits.barred_from(left_by("disqualification"), [], TERMS) == {}


@pytest.mark.parametrize(
    ("kind", "new", "held", "code"),
    [
        ("disqualification", award(2000, end=4), [], None),
        ("disqualification", award(2000), [], "award_lost"),
        ("disqualification", award(1999, 20001, 6), [], "award_lost"),
        ("disqualification", award(1500, 20000, 6), [("adjustment", 5)], "award_lost"),
        ("disqualification", award(2000, 25000, 6), [("adjustment", 7)], "award_lost"),
        ("disqualification", award(2000, 25000, 6), [("adjustment", 5)], None),
        ("disqualification", award(2000, 20000, 13, 25), [], None),
        (
            "withdrawal",
            award(2000, 20000, 13, 25),
            [("main", 5), ("main", 6)],
            "barred_from_auctions",
        ),
        ("withdrawal", award(2000, 20000, 13, 25), [("main", 5), ("main", 6), ("main", 7)], None),
    ],
)
def test_only_a_new_award_can_follow_an_exit(kind, new, held, code):
    arguments = left_by(kind), [new], ALWAYS, auctions(*held), TERMS
    if code:
        assert refusal(exits.require_new_awards, *arguments) == code
    else:
        assert exits.require_new_awards(*arguments) is None


def judged(order_id, activation, *flags):
    return offences.JudgedOrder(order_id, activation, "A", "P", first(order_id), flags, True)


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        ([(1, 1, "programme_missing", "programme_incorrect")], []),
        ([(1, 1, "programme_missing"), (2, 1, "programme_missing")], []),
        ([(1, 1, "programme_missing"), (2, 2, "programme_inflated")], []),
        (
            [(3, 1, "programme_incorrect"), (2, 2), (1, 3, "programme_missing")],
            [("programme_incorrect", [1, 3])],
        ),
    ],
)
def test_programmes_are_a_cause_only_in_two_activations(orders, expected):
    found = offences.of_programmes(judged(*order) for order in orders)
    assert [(each.cause, each.orders) for each in found] == expected


def test_cases_come_from_a_hidden_unavailability_and_from_three_final_failures():
    order = judged(7, 1, "hidden_unavailability", "late_notice", "programme_missing")
    assert [f.cause for f in offences.of_flags(order, ())] == ["hidden_unavailability"]
    two = [FailedOrder(n, activation, first(n), True) for n, activation in ((1, 1), (2, 1), (3, 2))]
    assert offences.of_failures(order, [*two, FailedOrder(4, 3, first(4), False)]) == []
    (found,) = offences.of_failures(order, [*two, FailedOrder(4, 3, first(4), True)])
    assert (found.key, found.orders) == ("third_failure:A:2027", [1, 2, 3, 4])
