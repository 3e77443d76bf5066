"""What a unit earns and what it owes. Orden TED/966/2026, articles 20 and 27."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import ROUND_UP, Context, Decimal
from fractions import Fraction
from itertools import groupby

from gateway.capacity.availability.rules.availability import Availability
from gateway.core.periods import Period, iso
from gateway.core.settlement_settings import SettlementSettings
from gateway.registry.rules.records import Award
from gateway.registry.rules.unit_history import UnitHistory, firm_kw, mean_price
from gateway.settlement.rules.money import Concept, Line, at_least, at_most, to_cents
from gateway.settlement.rules.statements import SettlementPeriod

# What the first, second and third failure of a year cost, in twelfths of the yearly pay.
STEPS = ((Concept.FIRST_FAILURE, 1), (Concept.SECOND_FAILURE, 3), (Concept.THIRD_FAILURE, 12))
FAILURE_CONCEPTS = [concept for concept, _ in STEPS]

_MICROSECOND = timedelta(microseconds=1)
_PRICE_DIGITS = Context(prec=20, rounding=ROUND_UP)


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
    """One unit's for a year's failures. Each line names the provider that is to be billed."""

    final: Mapping[SettlementPeriod, Sequence[Line]]  # by the year or month that bills them
    provisional: Sequence[Line]  # what would be added if the provisional failures stood

    @property
    def lines(self) -> list[Line]:
        return [line for lines in self.final.values() for line in lines]


def monthly_pay(history: UnitHistory, month: Period) -> list[Line]:
    """A line for each award, pro rata by the time in which it was in force."""
    held: dict[tuple[Decimal, Decimal, int], timedelta] = defaultdict(timedelta)
    for awards in history.awards_during(month):
        alike: Counter[tuple[Decimal, Decimal]] = Counter()
        for award in awards:  # one that is the same in the next version is the same award
            terms = award.firm_kw, award.price_eur_per_mw_year
            held[*terms, alike[terms]] += award.period.length
            alike[terms] += 1
    lines = []
    for (kw, price, _), length in held.items():
        share = Fraction(length // _MICROSECOND, month.length // _MICROSECOND)
        lines.append(
            Line(
                history.holder(month),
                history.code,
                Concept.MONTHLY_PAY,
                to_cents(Fraction(kw) / 1000 * Fraction(price) / 12 * share),
                "firm_kw / 1000 * price_eur_per_mw_year / 12 * hours_held / hours_in_month",
                {
                    "firm_kw": at_least(kw),
                    "price_eur_per_mw_year": f"{price:f}",
                    "hours_held": at_least(share * Fraction(month.hours)),
                    "hours_in_month": float(month.hours),
                },
            )
        )
    return lines


def failures(failed: Iterable[FailedOrder]) -> list[Failure]:
    """One unit's, in one year: the final ones in order of start, and then the provisional ones."""
    by_activation: dict[int, list[FailedOrder]] = defaultdict(list)
    for order in sorted(failed, key=lambda order: (order.start, order.id)):
        by_activation[order.activation_id].append(order)
    found = []
    for orders in by_activation.values():
        counted = [order for order in orders if order.is_final] or orders
        found.append(Failure(counted[0].start, [o.id for o in counted], counted[0].is_final))
    return sorted(found, key=lambda failure: (not failure.is_final, failure.start))


def activation_penalties(
    history: UnitHistory, failed: Iterable[FailedOrder], terms: SettlementSettings
) -> Penalties:
    """Billed monthly, a month with a failure charges the latest, and refunds the one before."""

    def billed_with(failure: Failure) -> SettlementPeriod:
        month = SettlementPeriod.month_of(failure.start)
        return month if terms.bill_penalties_monthly else SettlementPeriod(month.year)

    def step(before: Sequence[Failure], added: Sequence[Failure]) -> list[Line]:
        provider = history.holder(billed_with(added[-1]).span)
        earlier, latest = (
            _latest_penalty(history, counted, provider, terms)
            for counted in (before, [*before, *added])
        )
        return _replacing(earlier, latest)

    found = failures(failed)
    counted: list[Failure] = []
    final = {}
    for period, group in groupby((each for each in found if each.is_final), billed_with):
        final[period] = step(counted, added := list(group))
        counted += added
    feared = found[len(counted) :]
    return Penalties(final, step(counted, feared) if feared else [])


def _latest_penalty(
    history: UnitHistory, counted: Iterable[Failure], provider: str, terms: SettlementSettings
) -> Line | None:
    """Price a year's failures. They do not add up: only the latest is owed (articles 27.b and c).

    The order prices three. The line names the orders of all that count toward it.
    """
    in_order = sorted(counted, key=lambda failure: failure.start)
    priced = [failure for failure in in_order if _at_stake(history, failure)][: len(STEPS)]
    if not priced:
        return None
    (concept, twelfths), awards = STEPS[len(priced) - 1], _at_stake(history, priced[-1])
    kw, price, factor = firm_kw(awards), mean_price(awards), terms.activation_penalty_factor
    return Line(
        provider,
        history.code,
        concept,
        to_cents(-Fraction(twelfths, 12) * Fraction(kw) / 1000 * price * Fraction(factor)),
        "-twelfths / 12 * firm_kw / 1000 * price_eur_per_mw_year * factor",
        {
            "twelfths": twelfths,
            "firm_kw": at_least(kw),
            "price_eur_per_mw_year": _price(price),
            "factor": at_least(factor),
            "failed_at": iso(priced[-1].start),
        },
        [order for failure in priced for order in failure.orders],
    )


def _replacing(earlier: Line | None, latest: Line | None) -> list[Line]:
    """Return the lines that turn one activation penalty into the next: a refund, and a charge."""
    if latest is None or earlier is None:
        return [latest] if latest else []
    if (earlier.concept, earlier.amount_eur) == (latest.concept, latest.amount_eur):
        return []
    refund = replace(
        earlier,
        amount_eur=-earlier.amount_eur,
        formula=earlier.formula.removeprefix("-"),
        inputs={**earlier.inputs, "replaced_by": latest.concept},
    )
    return [refund, latest]


def _at_stake(history: UnitHistory, failure: Failure) -> list[Award]:
    """An order that starts as its unit leaves the service stands, under the awards that end."""
    return history.awards_at(failure.start) or history.awards_at(failure.start - _MICROSECOND)


def availability_penalty(
    found: Availability, provider: str, terms: SettlementSettings
) -> Line | None:
    """None if nothing is owed, or if no hour is known."""
    if found.available_kw is None or found.available_kw >= found.firm_kw:
        return None
    factor = terms.availability_penalty_factor
    short_mw = (found.available_kw - found.firm_kw) / 1000
    return Line(
        provider,
        found.unit,
        Concept.AVAILABILITY,
        to_cents(short_mw * found.price_eur_per_mw_year * Fraction(factor) * found.share_of_year),
        "(available_kw - firm_kw) / 1000 * price_eur_per_mw_year * factor * share_of_year",
        {
            "available_kw": at_most(found.available_kw),
            "firm_kw": at_least(found.firm_kw),
            "price_eur_per_mw_year": _price(found.price_eur_per_mw_year),
            "factor": at_least(factor),
            "share_of_year": at_least(found.share_of_year),
            "stress_hours": found.stress_hours,
            "known_hours": found.known_hours,
            "final": found.is_final,
        },
    )


def _price(exact: Fraction) -> str:
    """Write a price as text. A weighted mean may have no end, and is rounded as in `at_least`."""
    return f"{_PRICE_DIGITS.divide(exact.numerator, exact.denominator):f}"
