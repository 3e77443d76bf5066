"""What a simulated fleet is made of."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import Enum, auto

from stdnum.es import cups

from gateway.rules.registry import Dispatch, UnitKind
from gateway.rules.tariffs import Tariff, busbar_factor, loss_coefficient_percent
from simulators.loads import Shape


class Behaviour(Enum):
    """What a site does under an order."""

    COMPLIES = auto()
    SHEDS_TOO_LITTLE = auto()
    GOES_SILENT = auto()  # complies, but reports nothing after the first quarter-hour


@dataclass(frozen=True, slots=True)
class Site:
    code: str
    cups: str
    tariff: Tariff
    contracted_kw: int
    peak_kw: float
    shape: Shape
    behaviour: Behaviour = Behaviour.COMPLIES

    def normal_kw(self, instant: datetime) -> float:
        return self.peak_kw * self.shape.at(instant)

    def busbar_factor(self, instant: datetime, k: Decimal = Decimal(1)) -> float:
        return float(busbar_factor(loss_coefficient_percent(self.tariff, instant), k))


@dataclass(frozen=True, slots=True)
class Provider:
    code: str
    name: str


@dataclass(frozen=True, slots=True)
class Unit:
    code: str
    provider: Provider
    kind: UnitKind
    firm_kw: int
    price_eur_per_mw_year: Decimal
    sites: tuple[Site, ...]
    dispatch: Dispatch = Dispatch.SITES

    def programme_kw(self, instant: datetime) -> float:
        """Its normal load at busbars."""
        return round(sum(s.normal_kw(instant) * s.busbar_factor(instant) for s in self.sites), 3)


def made_up_cups(number: int) -> str:
    """A valid code under the made-up distributor 9999."""
    digits = f"ES9999{number:012d}"
    return f"{digits}{cups.calc_check_digits(digits)}"
