"""What a unit earns, and the price of its penalties. Orden TED/966/2026, articles 20 and 27."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import ROUND_UP, Context, Decimal
from enum import StrEnum
from fractions import Fraction
from itertools import groupby

from gateway.capacity.availability.rules.availability import Availability
from gateway.core.periods import HOUR, Period
from gateway.core.settlement_settings import SettlementSettings
from gateway.registry.rules.records import Award
from gateway.registry.rules.unit_history import UnitHistory, firm_kw, mean_price
from gateway.service_names import Service
from gateway.settlement.rules.lines import Case, Line, LineKey, Price
from gateway.settlement.rules.money import at_most, to_cents
from gateway.settlement.rules.statements import SettlementPeriod


class Concept(StrEnum):
    """The capacity procedure's names for a statement's lines."""

    MONTHLY_PAY = "DCSCAP"
    AVAILABILITY = "OPINCSCAP1"
    FIRST_FAILURE = "OPINCSCAP2"
    SECOND_FAILURE = "OPINCSCAP3"
    THIRD_FAILURE = "OPINCSCAP4"

    def key(self, provider: str, unit: str) -> LineKey:
        return LineKey(provider, unit, self, Service.CAPACITY)


# What the first, second and third failure of a year cost, in twelfths of the yearly pay.
STEPS = ((Concept.FIRST_FAILURE, 1), (Concept.SECOND_FAILURE, 3), (Concept.THIRD_FAILURE, 12))
FAILURE_CONCEPTS = [concept for concept, _ in STEPS]

_MICROSECOND = timedelta(microseconds=1)
_PRICE_DIGITS = Context(prec=20, rounding=ROUND_UP)


class MonthlyPay(Case, frozen=True, tag="monthly_pay"):
    """A twelfth of an award's yearly pay, pro rata by the time in which it was in force."""

    firm_kw: Decimal
    price_eur_per_mw_year: Decimal
    hours_held: Fraction
    hours_in_month: int

    def price(self) -> Price:
        price, hours = self.price_eur_per_mw_year, self.hours_in_month
        return Price(
            to_cents(Fraction(self.firm_kw) * Fraction(price) * self.hours_held / (12_000 * hours)),
            "firm_kw / 1000 * price_eur_per_mw_year / 12 * hours_held / hours_in_month",
            self.inputs(price_eur_per_mw_year=f"{price:f}", hours_in_month=float(hours)),
        )


class ActivationPenalty(Case, frozen=True, tag="activation_penalty"):
    """What failing an activation costs, or its refund once a further failure replaces it."""

    twelfths: int
    firm_kw: Decimal
    price_eur_per_mw_year: Fraction
    factor: Decimal
    failed_at: datetime
    replaced_by: str | None = None

    def price(self) -> Price:
        yearly_eur = Fraction(self.firm_kw) / 1000 * self.price_eur_per_mw_year
        cost_eur = to_cents(Fraction(self.twelfths, 12) * yearly_eur * Fraction(self.factor))
        formula = "twelfths / 12 * firm_kw / 1000 * price_eur_per_mw_year * factor"
        inputs = self.inputs(price_eur_per_mw_year=_as_text(self.price_eur_per_mw_year))
        if self.replaced_by:
            return Price(cost_eur, formula, inputs)
        return Price(-cost_eur, f"-{formula}", inputs)


class AvailabilityPenalty(Case, frozen=True, tag="availability_penalty"):
    """What a year's mean available power costs, where it is below the firm power."""

    available_kw: Fraction
    firm_kw: Fraction
    price_eur_per_mw_year: Fraction
    factor: Decimal
    share_of_year: Fraction
    stress_hours: int
    known_hours: int
    final: bool

    def price(self) -> Price:
        price = self.price_eur_per_mw_year
        short_mw = (self.available_kw - self.firm_kw) / 1000
        return Price(
            to_cents(short_mw * price * Fraction(self.factor) * self.share_of_year),
            "(available_kw - firm_kw) / 1000 * price_eur_per_mw_year * factor * share_of_year",
            self.inputs(
                available_kw=at_most(self.available_kw), price_eur_per_mw_year=_as_text(price)
            ),
        )


CASES = (MonthlyPay, ActivationPenalty, AvailabilityPenalty)


@dataclass(frozen=True, slots=True)
class FailedOrder:
    id: int
    activation_id: int
    start: datetime
    is_final: bool


@dataclass(frozen=True, slots=True)
class Failure:
    """An activation that a unit failed, however many of its shifts that took."""

    start: datetime
    orders: Sequence[int]
    is_final: bool


@dataclass(frozen=True, slots=True)
class Penalties:
    """One unit's penalties for a year's failures. Each line names who is to be billed."""

    final: Mapping[SettlementPeriod, Sequence[Line]]  # by the year or month that bills them
    provisional: Sequence[Line]  # what would be added if the provisional failures stood

    @property
    def lines(self) -> list[Line]:
        return [line for lines in self.final.values() for line in lines]


def monthly_pay(history: UnitHistory, month: Period) -> list[Line]:
    """Return a line for each award that was in force in the month."""
    held: dict[tuple[Decimal, Decimal, int], timedelta] = defaultdict(timedelta)
    for awards in history.awards_during(month):
        alike: Counter[tuple[Decimal, Decimal]] = Counter()
        for award in awards:  # one that is the same in the next version is the same award
            terms = award.firm_kw, award.price_eur_per_mw_year
            held[*terms, alike[terms]] += award.period.length
            alike[terms] += 1
    key, hour = Concept.MONTHLY_PAY.key(history.holder(month), history.code), HOUR // _MICROSECOND
    return [
        Line.priced(
            key, MonthlyPay(kw, price, Fraction(time // _MICROSECOND, hour), month.length // HOUR)
        )
        for (kw, price, _), time in held.items()
    ]


def failures(failed: Iterable[FailedOrder]) -> list[Failure]:
    """Return a unit's failures of one year: the final ones in order, and then the provisional."""
    by_activation: dict[int, list[FailedOrder]] = defaultdict(list)
    for order in sorted(failed, key=lambda order: (order.start, order.id)):
        by_activation[order.activation_id].append(order)
    found = []
    for orders in by_activation.values():
        counted = [order for order in orders if order.is_final] or orders
        found.append(Failure(counted[0].start, [o.id for o in counted], counted[0].is_final))
    return sorted(found, key=lambda failure: (not failure.is_final, failure.start))


def activation_penalties(
    history: UnitHistory, failed: Iterable[FailedOrder], settings: SettlementSettings
) -> Penalties:
    """Price a unit's failures of one year.

    Billed monthly, a month with a failure charges the latest, and refunds the one before.
    """

    def billed_with(failure: Failure) -> SettlementPeriod:
        month = SettlementPeriod.month_of(failure.start)
        return month if settings.bill_penalties_monthly else SettlementPeriod(month.year)

    def step(before: Sequence[Failure], added: Sequence[Failure]) -> list[Line]:
        provider = history.holder(billed_with(added[-1]).span)
        latest = _latest_penalty(history, [*before, *added], provider, settings)
        refund = latest and _latest_penalty(history, before, provider, settings, latest.concept)
        if refund is None or latest is None:
            return [latest] if latest else []
        is_same = (refund.concept, -refund.amount_eur) == (latest.concept, latest.amount_eur)
        return [] if is_same else [refund, latest]

    found = failures(failed)
    counted: list[Failure] = []
    final = {}
    for period, group in groupby((each for each in found if each.is_final), billed_with):
        final[period] = step(counted, added := list(group))
        counted += added
    feared = found[len(counted) :]
    return Penalties(final, step(counted, feared) if feared else [])


def _latest_penalty(
    history: UnitHistory,
    counted: Iterable[Failure],
    provider: str,
    settings: SettlementSettings,
    replaced_by: str | None = None,
) -> Line | None:
    """Price a year's failures. They do not add up: only the latest is owed (articles 27.b and c).

    The order prices three. The line names the orders of all that count toward it.
    """
    in_order = sorted(counted, key=lambda failure: failure.start)
    priced = [failure for failure in in_order if _at_stake(history, failure)][: len(STEPS)]
    if not priced:
        return None
    (concept, twelfths), awards = STEPS[len(priced) - 1], _at_stake(history, priced[-1])
    kw, price, factor = firm_kw(awards), mean_price(awards), settings.activation_penalty_factor
    case = ActivationPenalty(twelfths, kw, price, factor, priced[-1].start, replaced_by)
    orders = [order for failure in priced for order in failure.orders]
    return Line.priced(concept.key(provider, history.code), case, orders)


def _at_stake(history: UnitHistory, failure: Failure) -> list[Award]:
    """Return the awards in force at a failure, or those that end just as it starts."""
    return history.awards_at(failure.start) or history.awards_at(failure.start - _MICROSECOND)


def availability_penalty(
    found: Availability, provider: str, settings: SettlementSettings
) -> Line | None:
    """Price a year's availability. Return None if nothing is owed, or if no hour is known."""
    if found.available_kw is None or found.available_kw >= found.firm_kw:
        return None
    case = AvailabilityPenalty(
        found.available_kw,
        found.firm_kw,
        found.price_eur_per_mw_year,
        settings.availability_penalty_factor,
        found.share_of_year,
        found.stress_hours,
        found.known_hours,
        found.is_final,
    )
    return Line.priced(Concept.AVAILABILITY.key(provider, found.unit), case)


def _as_text(exact: Fraction) -> str:
    """Write a price as text. A weighted mean may have no end, and is rounded as in `at_least`."""
    return f"{_PRICE_DIGITS.divide(exact.numerator, exact.denominator):f}"
