"""A unit through time: who held it, and which awards were in force."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from gateway.core.errors import ForbiddenError, InvalidError
from gateway.core.periods import ALWAYS, Period, madrid
from gateway.registry.rules.records import Award, Unit


@dataclass(frozen=True, slots=True)
class UnitHistory:
    code: str
    versions: Sequence[tuple[Period, Unit]]  # in order of time, and never none

    def at(self, instant: datetime) -> Unit | None:
        return next((unit for validity, unit in self.versions if instant in validity), None)

    def holder(self, period: Period) -> str:
        """Return who holds the unit as a period ends, or last did. Capacity procedure, 6."""
        begun = [unit for validity, unit in self.versions if validity.start < period.end]
        return (begun[-1] if begun else self.versions[0][1]).provider

    def awards_at(self, instant: datetime) -> list[Award]:
        unit = self.at(instant)
        return [award for award in unit.awards if instant in award.period] if unit else []

    def awards_during(self, period: Period) -> Iterator[list[Award]]:
        """Yield each version's awards, cut down to when they were in force within the period."""
        for validity, unit in self.versions:
            if held := validity.intersection(period):
                yield [
                    replace(award, period=in_force)
                    for award in unit.awards
                    if (in_force := award.period.intersection(held))
                ]


def firm_kw(awards: Sequence[Award]) -> Decimal:
    return sum((award.firm_kw for award in awards), Decimal(0))


def mean_price(awards: Sequence[Award]) -> Fraction:
    """Return the awards' mean price in euros per MW and year, weighted by power."""
    yearly = sum(Fraction(a.firm_kw) * Fraction(a.price_eur_per_mw_year) for a in awards)
    return yearly / Fraction(firm_kw(awards))


def require_own_time(history: UnitHistory, provider: str | None, period: Period) -> None:
    """Refuse a provider's write about time in which another holds the unit."""
    for validity, unit in history.versions:
        if provider not in (None, unit.provider) and (other := validity.intersection(period)):
            raise ForbiddenError("another_holders_time", unit=unit.code, other=other)


def require_past_kept(held: Sequence[Award], given: Sequence[Award], now: datetime) -> None:
    """Refuse an undated change to the part of an award that has been earned: from when is it?"""
    past = Period(ALWAYS.start, now)
    earned = [replace(a, period=part) for a in held if (part := a.period.intersection(past))]
    for award in given:
        if (part := award.period.intersection(past)) and replace(award, period=part) not in earned:
            raise InvalidError("date_needed", start=madrid(part.start))
