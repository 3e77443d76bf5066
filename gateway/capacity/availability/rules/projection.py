"""Where a unit's availability is heading, and what that would cost. It never changes a bill."""

from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

from gateway.capacity.availability.rules.availability import Availability
from gateway.capacity.settlement.rules.pay_and_penalties import availability_penalty
from gateway.core.settlement_settings import SettlementSettings
from gateway.settlement.rules.money import ZERO_EUR


class AvailabilityWarning(StrEnum):
    BELOW = "below"  # its mean so far is under its firm power
    HEADING_BELOW = "heading_below"  # not yet, but its year would end so


@dataclass(frozen=True, slots=True)
class Projection:
    """Amounts are negative when the provider pays. What cannot be told is None."""

    warning: AvailabilityWarning | None
    penalty_eur: Decimal | None  # on the mean so far, as the year's draft has it
    needed_kw: Fraction | None  # the mean that the remaining hours need, for no penalty
    projected_kw: Fraction | None  # the whole year's mean, with the remaining hours as expected
    projected_penalty_eur: Decimal | None


def project(availability: Availability, settings: SettlementSettings) -> Projection:
    """Project a year to its end. Unknown past hours are taken at the mean of the known ones."""
    passed, remaining = availability.stress_hours, availability.remaining_hours
    if not passed + remaining or (passed and availability.available_kw is None):
        return Projection(None, None, None, None, None)
    had_kwh = (availability.available_kw or Fraction()) * passed
    owed_kwh, to_owe_kwh = availability.firm_kw * passed, availability.remaining_firm_kw * remaining
    worth = owed_kwh * availability.price_eur_per_mw_year
    worth += to_owe_kwh * availability.remaining_price_eur_per_mw_year
    year_kwh = had_kwh + (availability.expected_kw or 0) * remaining
    is_blind = remaining and availability.expected_kw is None
    year = replace(
        availability,
        firm_kw=(owed_kwh + to_owe_kwh) / (passed + remaining),
        price_eur_per_mw_year=worth / (owed_kwh + to_owe_kwh),
        available_kw=None if is_blind else year_kwh / (passed + remaining),
    )
    warning = None
    if _is_below(availability):
        warning = AvailabilityWarning.BELOW
    elif _is_below(year):
        warning = AvailabilityWarning.HEADING_BELOW
    return Projection(
        warning,
        _penalty_eur(availability, settings),
        max(Fraction(), owed_kwh + to_owe_kwh - had_kwh) / remaining if remaining else None,
        year.available_kw,
        _penalty_eur(year, settings),
    )


def _is_below(year: Availability) -> bool:
    return year.available_kw is not None and year.available_kw < year.firm_kw


def _penalty_eur(availability: Availability, settings: SettlementSettings) -> Decimal | None:
    if availability.available_kw is None:
        return None
    line = availability_penalty(availability, "", settings)
    return line.amount_eur if line else ZERO_EUR
