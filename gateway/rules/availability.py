"""A unit's available power over a year's stress hours. Capacity procedure, 12.3.a and 13.2.1."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True, slots=True)
class Availability:
    """Over the year's stress hours that have passed, of those in which the unit had an award."""

    unit: str
    firm_kw: Fraction  # the mean over those hours
    price_eur_per_mw_year: Fraction  # the mean, weighted by power
    share_of_year: Fraction  # of elapsed time, in which it has an award
    available_kw: Fraction | None  # the mean over the known hours; None if there is none
    stress_hours: int  # that have passed
    known_hours: int
    is_final: bool  # the year's stress hours have all passed, and all are known for good
