"""What a simulated fleet is made of."""

import zlib
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum

from stdnum.es import cif, cups

from gateway.registry.rules.records import Dispatch, UnitKind
from gateway.registry.rules.tariffs import Tariff, busbar_factor, loss_coefficient_percent
from simulators.loads import Shape


class Behaviour(StrEnum):
    """What a site does under an order."""

    COMPLIES = "complies"
    RAMPS_LATE = "ramps-late"
    SHEDS_TOO_LITTLE = "sheds-too-little"
    # The rest keep to their limits.
    GOES_SILENT = "goes-silent"  # and records nothing after the first quarter-hour
    DROPS_OUT = "drops-out"  # likewise, but sends it all after the order
    SKEWED_CLOCK = "skewed-clock"
    COUNTER_RESET = "counter-reset"


class Link(StrEnum):
    """How a site's orders and readings travel."""

    MQTT = "mqtt"  # a controller with its own login
    PLATFORM = "platform"  # both through its provider's login
    MODBUS = "modbus"  # a controller with the `relevo` register map
    METER = "meter"  # orders through its provider's login; Relevo polls a plain meter

    @property
    def is_polled(self) -> bool:
        return self in (Link.MODBUS, Link.METER)

    @property
    def dispatch(self) -> Dispatch:
        return Dispatch.PROVIDER if self in (Link.PLATFORM, Link.METER) else Dispatch.SITES


@dataclass(frozen=True, slots=True)
class Site:
    code: str
    cups: str
    tariff: Tariff
    contracted_kw: int
    peak_kw: float
    shape: Shape
    behaviour: Behaviour = Behaviour.COMPLIES
    link: Link = Link.MQTT
    noise_seed: int | None = None  # without one, it keeps to its shape exactly
    report_every: timedelta = timedelta(seconds=10)

    def normal_kw(self, instant: datetime) -> float:
        return self.peak_kw * self.shape.at(instant)

    def busbar_factor(self, instant: datetime, k: Decimal = Decimal(1)) -> float:
        return float(busbar_factor(loss_coefficient_percent(self.tariff, instant), k))


@dataclass(frozen=True, slots=True)
class Provider:
    code: str
    name: str


@dataclass(frozen=True, slots=True)
class Contract:
    """A contract of the interruptibility service."""

    blocks_of_5_mw: int
    price_eur_per_mw_year: Decimal
    pmax_kw: int


@dataclass(frozen=True, slots=True)
class Unit:
    code: str
    provider: Provider
    kind: UnitKind
    firm_kw: int  # zero, if it has no award in the capacity market
    price_eur_per_mw_year: Decimal
    sites: tuple[Site, ...]
    contract: Contract | None = None

    @property
    def dispatch(self) -> Dispatch:
        return self.sites[0].link.dispatch

    def programme_kw(self, instant: datetime) -> float:
        """Return the unit's normal load at busbars."""
        by_tariff = {site.tariff: site for site in self.sites}
        factors = {tariff: site.busbar_factor(instant) for tariff, site in by_tariff.items()}
        return round(sum(s.normal_kw(instant) * factors[s.tariff] for s in self.sites), 3)


def made_up_tax_details(provider: str) -> dict[str, str]:
    """Make up an address, and a valid NIF under the province 00, from a provider's code."""
    number = zlib.crc32(provider.encode()) % 100_000
    tax_id = f"B00{number:05}"
    return {
        "tax_id": tax_id + cif.calc_check_digits(tax_id)[0],
        "address": f"Calle Inventada {number % 100 + 2}, 28000 Madrid",
    }


def made_up_contacts(provider: str) -> list[dict[str, str]]:
    """Make up contacts that reach nobody: the domain is reserved, and no number starts with 0."""
    roles = {"control": "Control room", "duty": "Duty manager"}
    return [
        {
            "role": role,
            "email": f"{provider.lower()}.{box}@example.org",
            "phone": f"+34 000 000 00{n}",
        }
        for n, (box, role) in enumerate(roles.items(), 1)
    ]


def made_up_cups(number: int) -> str:
    """Return a valid CUPS under the made-up distributor 9999."""
    digits = f"ES9999{number:012d}"
    return f"{digits}{cups.calc_check_digits(digits)}"


def site_record(number: int, unit: str, contracted_kw: int, **other: object) -> dict[str, object]:
    """Return made-up site `S{number}` as POST /sites takes it, with any `other` fields."""
    made_up = {"code": f"S{number}", "cups": made_up_cups(number), "tariff": "6.1TD"}
    return made_up | {"unit": unit, "contracted_kw": contracted_kw} | other
