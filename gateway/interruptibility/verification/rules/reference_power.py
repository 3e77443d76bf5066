"""Pa, the power against which a failure is weighed. Orden IET/2013/2013, article 11.2.a."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from gateway.core.periods import HOUR, floor
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.old_tariff import old_tariff_period
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.verification.rules.records import to_kw
from gateway.metering.rules.meter_readings import Consumption, Source
from gateway.orders.rules.verification import ZERO

_HOURS_BEFORE = 6


class Basis(StrEnum):
    SIX_HOURS = "six_hours"
    TARIFF_PERIOD = "tariff_period"
    GIVEN = "given"


@dataclass(frozen=True, slots=True)
class ReferencePower:
    kw: Decimal | None
    basis: Basis = Basis.GIVEN
    hours: int | None = None
    hours_unknown: int | None = None
    is_fiscal: bool = False
    awaits_fiscal: bool = False  # for some hour, only the provider has given a figure


class DrawnHour(NamedTuple):
    kwh: Decimal
    is_fiscal: bool


def basis_of(contract: Contract) -> Basis:
    """Return Pa's basis. The order names none for both products; most power is the large one."""
    return Basis.SIX_HOURS if Product.LARGE in contract.products else Basis.TARIFF_PERIOD


def reference_hours(contract: Contract, issued_at: datetime, start: datetime) -> list[datetime]:
    """Return the start of each hour that Pa is the mean of. All ended before the order's issue."""
    last = floor(issued_at, HOUR)
    if basis_of(contract) is Basis.SIX_HOURS:
        return [last - n * HOUR for n in range(_HOURS_BEFORE, 0, -1)]
    first, period = contract.delivery.start, old_tariff_period(start)
    hours = (first + n * HOUR for n in range((last - first) // HOUR))
    return [hour for hour in hours if old_tariff_period(hour) == period]


def drawn_hours(hours: Sequence[datetime], drawn: Consumption) -> list[DrawnHour | None]:
    """Return what the site drew in each hour, or None where any of it is unknown."""
    return [
        DrawnHour(sum((e.kwh for e in hour), ZERO), all(e.source is Source.METER for e in hour))
        if hour
        else None
        for hour in map(drawn.in_hour, hours)
    ]


def reference_power(
    basis: Basis, hours: Sequence[DrawnHour | None], stand_in: ReferencePower | None = None
) -> ReferencePower:
    """Return the mean of the hours that have fiscal readings.

    A higher Pa lowers the penalty, so the provider's figures only stand in until the first of
    those comes. `stand_in` is what they gave when the order was found to have failed.
    """
    known = [hour for hour in hours if hour]
    fiscal = [hour for hour in known if hour.is_fiscal]
    if stand_in and not fiscal:
        return stand_in
    counted = fiscal or known
    kwh = sum(hour.kwh for hour in counted)
    kw = to_kw(Fraction(kwh) / len(counted)) if counted else None
    unknown = len(hours) - len(counted)
    return ReferencePower(kw, basis, len(counted), unknown, bool(fiscal), len(fiscal) < len(known))
