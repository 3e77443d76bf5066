"""The required firm power curve. Capacity procedure, 4.2; Orden TED/966/2026, article 9."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate
from math import ceil
from operator import attrgetter

from gateway.core.errors import InvalidError
from gateway.settlement.rules.money import to_cents

FEWEST_POINTS = 3
MOST_POINTS = 10_000


@dataclass(frozen=True, slots=True)
class Point:
    firm_mw: Decimal
    price_eur_per_mw_year: Decimal


@dataclass(frozen=True, slots=True)
class Scenario:
    """One simulated year of the adequacy analysis."""

    unserved_mwh: Sequence[Decimal]  # in each hour
    weight: Decimal = Decimal(1)


@dataclass(frozen=True, slots=True)
class Shortage:
    """What a year is expected to leave unserved."""

    eens_mwh: Fraction
    lole_hours: Fraction


@dataclass(frozen=True, slots=True)
class Study:
    base_mw: Decimal  # the firm power of the analysis
    step_mw: Decimal
    voll_eur_per_mwh: Decimal
    shift_mw: Decimal = Decimal(0)  # firm power that cannot take part in the auction
    cap_eur_per_mw_year: Decimal | None = None
    points: int | None = None  # by default, until no energy is left unserved


@dataclass(frozen=True, slots=True)
class RequiredCurve:
    at_base: Shortage
    steps: list[tuple[Point, Shortage]]  # each point, and the shortage that is left there


def required_curve(scenarios: Sequence[Scenario], study: Study) -> RequiredCurve:
    """Price each step at the value of the unserved energy that it saves, to the cent."""
    if study.shift_mw > study.base_mw:
        raise InvalidError("shift_too_large")
    shortage = _shortage(scenarios)
    at_base = before = shortage(Decimal(0))
    steps = []
    for number in range(1, _point_count(scenarios, study) + 1):
        added_mw = number * study.step_mw
        after = shortage(added_mw)
        saved_eur = (before.eens_mwh - after.eens_mwh) * Fraction(study.voll_eur_per_mwh)
        price = saved_eur / Fraction(study.step_mw)
        if study.cap_eur_per_mw_year is not None:
            price = min(price, Fraction(study.cap_eur_per_mw_year))
        steps.append((Point(study.base_mw - study.shift_mw + added_mw, to_cents(price)), after))
        before = after
    return RequiredCurve(at_base, steps)


def is_worth(curve: Sequence[Point], firm_mw: Decimal, price_eur_per_mw_year: Decimal) -> bool:
    """Say whether the curve would pay a price for this much firm power.

    The curve is level up to its first point, linear between points, and ends at the last.
    """
    at = bisect_left(curve, firm_mw, key=attrgetter("firm_mw"))
    if at == len(curve):
        return False
    left, right = curve[max(at - 1, 0)], curve[at]
    if price_eur_per_mw_year <= right.price_eur_per_mw_year:
        return True
    if price_eur_per_mw_year > left.price_eur_per_mw_year:
        return False
    share = Fraction(firm_mw - left.firm_mw) / Fraction(right.firm_mw - left.firm_mw)
    fall = Fraction(left.price_eur_per_mw_year - right.price_eur_per_mw_year)
    return Fraction(price_eur_per_mw_year) <= Fraction(left.price_eur_per_mw_year) - share * fall


def _point_count(scenarios: Sequence[Scenario], study: Study) -> int:
    worst_mwh = max(max(each.unserved_mwh, default=Decimal(0)) for each in scenarios)
    count = study.points or max(FEWEST_POINTS, ceil(Fraction(worst_mwh) / Fraction(study.step_mw)))
    if not FEWEST_POINTS <= count <= MOST_POINTS:
        raise InvalidError("point_count", count=count, fewest=FEWEST_POINTS, most=MOST_POINTS)
    return count


def _shortage(scenarios: Sequence[Scenario]) -> Callable[[Decimal], Shortage]:
    """Return the expected shortage as a function of added firm power."""
    total = sum(Fraction(each.weight) for each in scenarios)
    hours = sorted(
        (mwh, probability)
        for each in scenarios
        for probability in [Fraction(each.weight) / total]
        for mwh in each.unserved_mwh
        if mwh
    )
    levels = [mwh for mwh, _ in hours]
    worst_first = hours[::-1]
    lole = list(accumulate((p for _, p in worst_first), initial=Fraction(0)))
    energy = list(accumulate((p * Fraction(mwh) for mwh, p in worst_first), initial=Fraction(0)))

    def left(added_mw: Decimal) -> Shortage:
        short = len(levels) - bisect_right(levels, added_mw)
        return Shortage(energy[short] - lole[short] * Fraction(added_mw), lole[short])

    return left
