"""Flexibility coefficients. Capacity procedure, 7.2; Orden TED/966/2026, articles 3.h and 11.d."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from gateway.core.errors import InvalidError

YEARS = 3


@dataclass(frozen=True, slots=True)
class Energy:
    mobilised_mwh: Decimal  # through the manually activated balancing markets
    produced_mwh: Decimal

    @property
    def coefficient(self) -> Fraction | None:
        """Return the share that was mobilised, or None if nothing was produced."""
        if not self.produced_mwh:
            return None
        return Fraction(self.mobilised_mwh) / Fraction(self.produced_mwh)


def years_before(auction_year: int) -> range:
    return range(auction_year - YEARS, auction_year)


def pooled(technology: str, by_year: Mapping[int, Energy], auction_year: int) -> Energy:
    """Add up the three calendar years before the auction's."""
    years = years_before(auction_year)
    if missing := [year for year in years if year not in by_year]:
        raise InvalidError(
            "missing_year",
            technology=technology,
            missing=missing[0],
            year=auction_year,
            first=years[0],
            last=years[-1],
        )
    return Energy(
        sum((by_year[year].mobilised_mwh for year in years), Decimal(0)),
        sum((by_year[year].produced_mwh for year in years), Decimal(0)),
    )


def is_flexible(coefficient: Fraction | Decimal, threshold: Decimal) -> bool:
    """Say whether a coefficient is above the threshold: reaching it is not enough."""
    return Fraction(coefficient) > Fraction(threshold)
