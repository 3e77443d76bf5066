"""Prior and payment guarantees. Capacity procedure, 9 and 14."""

from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal

import pytest

from gateway.capacity.participation.rules.prior_guarantees import (
    Holdings,
    PriorGuarantee,
    next_movement,
)
from gateway.capacity.settlement.rules import guarantees as capacity
from gateway.core.periods import ALWAYS, Period, madrid_year
from gateway.registry.rules.records import Award, Unit, UnitKind
from gateway.registry.rules.unit_history import UnitHistory
from gateway.settlement.rules import payment_guarantees as payment
from gateway.settlement.rules.guarantees import Movement, MovementKind
from gateway.settlement.rules.payment_guarantees import Account, Deposit, Requirement
from gateway.settlement.rules.statements import SettlementPeriod

at, day = datetime.fromisoformat, date.fromisoformat
YEAR = madrid_year(2030)
BEFORE = at("2029-12-31T23:59+01:00")


def moved(kind, eur, **more):
    return Movement(MovementKind(kind), "P", Decimal(eur), **more)


def prior(number=1, unit="A", provider="P", kw=2000, replaces=None, paid=True):
    """At 5,000 euros a MW."""
    movements = [moved("deposit", kw * 5)] if paid else []
    terms = Decimal(kw), Decimal(5000), day("2029-09-10"), replaces
    return PriorGuarantee(unit, provider, 2030, YEAR.start, *terms, number, movements)


def history(code, provider, kw, period=YEAR):
    awards = (Award(Decimal(kw), Decimal(20000), period),) if kw else ()
    return UnitHistory(code, [(ALWAYS, Unit(code, provider, UnitKind.DEMAND, awards))])


def next_step(guarantees, units, now, of=0, **facts):
    holdings = Holdings(guarantees, {code: history(code, *held) for code, held in units.items()})
    due = next_movement(
        guarantees[of], replace(holdings.circumstances(guarantees[of]), **facts), now
    )
    return due and (due.kind, due.amount_eur, due.ground)


@pytest.mark.parametrize(
    ("auction_on", "due_on"),
    [("2029-09-10", "2029-11-09"), ("2029-11-01", "2029-12-31"), ("2029-12-31", "2030-02-27")],
)
def test_the_deposit_takes_under_two_months(auction_on, due_on):
    assert replace(prior(), auction_on=day(auction_on)).due_on == day(due_on)


def test_the_amount_is_rounded_once():
    # 1.005 MW at 1,001 euros is 1,006.005.
    assert str(replace(prior(kw=1005), eur_per_mw=Decimal(1001)).amount_eur) == "1006.01"


@pytest.mark.parametrize(
    ("now", "facts", "expected"),
    [
        (BEFORE, {}, (None, 0, "awaits_service")),
        (BEFORE, {"was_qualified": False}, (None, 0, "awaits_service")),
        (YEAR.start, {}, ("release", 10000, "service_started")),
        (YEAR.start, {"was_qualified": False}, ("forfeiture", 10000, "not_qualified")),
        (BEFORE, {"has_left": True}, ("execution", 10000, "left_service")),
        (YEAR.start, {"has_left": True}, ("execution", 10000, "left_service")),
    ],
)
def test_what_becomes_of_a_prior_guarantee(now, facts, expected):
    assert next_step([prior()], {"A": ("P", 2000)}, now, **facts) == expected


def test_a_transfer_releases_only_once_the_receiver_has_deposited():
    sold, kept = {"A": ("Q", 2000)}, {"A": ("P", 2000)}
    unpaid, paid = ([prior(), prior(2, "A", "Q", replaces=1, paid=p)] for p in (False, True))
    assert next_step(unpaid, sold, YEAR.start) == (None, 0, "awaits_receiver")
    assert next_step(unpaid, sold, YEAR.end) == ("release", 10000, "service_started")
    assert next_step(paid, sold, BEFORE) == ("release", 10000, "handed_over")
    assert next_step(paid, kept, BEFORE) == (None, 0, "awaits_service")
    assert next_step(paid, kept, YEAR.start, of=1) == ("release", 10000, "never_acquired")
    # A withdrawal takes the power away too, but hands nothing over.
    assert next_step(paid, {"A": ("P", 0)}, BEFORE, has_left=True)[:2] == ("execution", 10000)


def test_a_cession_releases_its_share_once():
    units = {"A": ("P", 1500), "B": ("Q", 3500)}
    giver, receiver = prior(), prior(2, "B", "Q", 500, replaces=1)
    assert next_step([giver, receiver], units, BEFORE) == ("release", 2500, "handed_over")
    giver = replace(giver, movements=[*giver.movements, moved("release", 2500)])
    assert next_step([giver, receiver], units, BEFORE) == (None, 0, "awaits_service")
    assert next_step([giver, receiver], units, YEAR.start)[:2] == ("release", 7500)
    giver = replace(giver, movements=[*giver.movements, moved("release", 7500)])
    assert next_step([giver, receiver], units, YEAR.start) is None


CALLS = [
    Requirement(2027, 1, Decimal(4000), day("2027-03-10"), "capacity", True),
    Requirement(2027, 2, Decimal(16000), day("2027-04-15"), "capacity", True),
    Requirement(2027, 3, Decimal(3000), day("2027-05-14"), "capacity", True),
]


def cash(eur):
    return Deposit(moved("deposit", eur), Decimal(eur))


@pytest.mark.parametrize(
    ("calls", "held", "today", "expected"),
    [
        (0, 0, "2027-03-11", ("not_required", 0, None)),
        (1, 0, "2027-03-10", ("awaited", 0, "2027-03-10")),
        (1, 0, "2027-03-11", ("short", 4000, "2027-03-10")),
        (1, 4000, "2027-03-11", ("covered", 0, None)),
        pytest.param(2, 4000, "2027-04-15", ("awaited", 0, "2027-04-15"), id="a rise has its days"),
        pytest.param(
            2, 1000, "2027-04-15", ("short", 3000, "2027-03-10"), id="and excuses nothing"
        ),
        (2, 4000, "2027-04-16", ("short", 12000, "2027-04-15")),
        pytest.param(3, 3000, "2027-05-01", ("covered", 0, None), id="a fall counts at once"),
        (3, 0, "2027-05-01", ("short", 3000, "2027-03-10")),
    ],
)
def test_what_a_provider_must_hold(calls, held, today, expected):
    account, today = Account("P", None, CALLS[:calls], [cash(held)]), day(today)
    due_on = account.due_on(today)
    assert (account.status(today), account.overdue_eur(today), due_on and str(due_on)) == expected


def test_years_add_up_until_their_penalties_are_paid():
    account = Account(
        "P",
        None,
        [CALLS[0], Requirement(2028, 1, Decimal(500), day("2028-03-10"), "capacity", True)],
    )
    assert account.required_eur() == 4500
    assert replace(account, unpaid_by_closed_year={2027: Decimal(1000)}).required_eur() == 1500
    assert account.least_validity(day("2028-03-01")) == day("2030-01-31")


def test_a_lapsed_bank_guarantee_stops_counting_and_is_kept_until_replaced():
    bank = Deposit(moved("deposit", 4000, valid_until=day("2029-01-31")), Decimal(4000))
    assert [bank.counts(day(each)) for each in ("2029-01-31", "2029-02-01")] == [True, False]
    doubted, today = replace(bank, replace_by=day("2027-04-01")), day("2027-04-02")
    account = Account("P", None, CALLS[:1], [doubted, cash(1500)])
    assert account.overdue_eur(today) == 2500
    assert account.releasable_eur(doubted, Decimal(0), today) == 1500
    assert account.releasable_eur(doubted, Decimal(5000), today) == 500
    assert account.releasable_eur(account.deposits[1], Decimal(0), today) == 0


def test_a_shortfall_blocks_its_group_and_nobody_else():
    accounts = [Account("P", "G", CALLS[:1]), Account("Q", "G"), Account("G"), Account("R", "H")]
    assert payment.blocked_by(accounts, day("2027-03-10")) == {}
    assert payment.blocked_by(accounts, day("2027-03-11")) == {"P": accounts[:1], "Q": accounts[:1]}


def test_availability_counts_from_a_units_second_month_of_stress_hours():
    stress = [
        Period(at(f"2030-{each}T18:00+01:00"), at(f"2030-{each}T21:00+01:00"))
        for each in ("01-10", "01-11", "03-05", "07-01")
    ]
    late = history("B", "P", 2000, Period(at("2030-02-01T00:00+01:00"), YEAR.end))

    def first_month(unit):
        return next(
            month.month
            for month in SettlementPeriod(2030).months
            if capacity.has_served_enough(unit, capacity.stress_months(stress, month))
        )

    assert (first_month(history("A", "P", 2000)), first_month(late)) == (3, 7)
