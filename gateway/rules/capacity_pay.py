"""What a unit earns and what it owes. Capacity procedure, 13.1.1 and 13.2."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from gateway.rules.availability import Availability
from gateway.rules.money import Concept, Line, to_cents
from gateway.rules.periods import Period, iso
from gateway.rules.registry import Award
from gateway.rules.terms import Terms
from gateway.rules.unit_history import UnitHistory, firm_kw, mean_price

# What the first, second and third failure of a year cost, in twelfths of the yearly pay.
STEPS = ((Concept.FIRST_FAILURE, 1), (Concept.SECOND_FAILURE, 3), (Concept.THIRD_FAILURE, 12))

_MICROSECOND = timedelta(microseconds=1)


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
                    "firm_kw": float(kw),
                    "price_eur_per_mw_year": f"{price:f}",
                    "hours_held": length / timedelta(hours=1),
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
    history: UnitHistory, failed: Iterable[FailedOrder], provider: str, terms: Terms
) -> list[tuple[Failure, Line]]:
    """The first three failures are priced. A provisional one is priced as if it came next."""
    priced = [(f, awards) for f in failures(failed) if (awards := _at_stake(history, f))]
    lines = []
    for (failure, awards), (concept, twelfths) in zip(priced, STEPS, strict=False):
        kw, price, factor = firm_kw(awards), mean_price(awards), terms.activation_penalty_factor
        line = Line(
            provider,
            history.code,
            concept,
            to_cents(-Fraction(twelfths, 12) * Fraction(kw) / 1000 * price * Fraction(factor)),
            "-twelfths / 12 * firm_kw / 1000 * price_eur_per_mw_year * factor",
            {
                "twelfths": twelfths,
                "firm_kw": float(kw),
                "price_eur_per_mw_year": _price(price),
                "factor": float(factor),
                "failed_at": iso(failure.start),
            },
            failure.orders,
        )
        lines.append((failure, line))
    return lines


def _at_stake(history: UnitHistory, failure: Failure) -> list[Award]:
    """An order that starts as its unit leaves the service stands, under the awards that end."""
    return history.awards_at(failure.start) or history.awards_at(failure.start - _MICROSECOND)


def availability_penalty(found: Availability, provider: str, terms: Terms) -> Line | None:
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
            "available_kw": float(found.available_kw),
            "firm_kw": float(found.firm_kw),
            "price_eur_per_mw_year": _price(found.price_eur_per_mw_year),
            "factor": float(factor),
            "share_of_year": float(found.share_of_year),
            "stress_hours": found.stress_hours,
            "known_hours": found.known_hours,
            "final": found.is_final,
        },
    )


def _price(exact: Fraction) -> str:
    """To show. A weighted mean may have no end, and amounts use the exact one."""
    return f"{round(Decimal(exact.numerator) / exact.denominator, 10).normalize():f}"
