"""Who takes part: providers, units, awards and sites.

Orden TED/966/2026, articles 3.f, 7.1.a, 11.n to 11.p, 22.5 to 22.7.a; capacity procedure, 8.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.registry.rules.tariffs import Tariff, loss_coefficient_percent, tariff_period

CODE_PATTERN = r"[A-Za-z0-9_-]{1,64}"
is_code = re.compile(CODE_PATTERN).fullmatch
DEVICE_FIELD = "modbus"  # the released name of a site's polled device, as a field and as a column
UNSUPPORTED_KINDS = Message("market.unsupported_kinds")


class Party(StrEnum):
    """The two kinds of field login. They never share a code."""

    SITE = "site"
    PROVIDER = "provider"


class UnitKind(StrEnum):
    DEMAND = "demand"
    AGGREGATION = "aggregation"
    THERMAL = "thermal"
    STORAGE = "storage"
    RENEWABLE = "renewable"

    @property
    def is_demand(self) -> bool:
        return self in (UnitKind.DEMAND, UnitKind.AGGREGATION)

    @property
    def is_tested_by_output(self) -> bool:
        return self in (UnitKind.THERMAL, UnitKind.STORAGE)


class AuctionKind(StrEnum):
    MAIN = "main"
    ADJUSTMENT = "adjustment"
    TRANSITIONAL = "transitional"


class Dispatch(StrEnum):
    """Who turns a unit's order into limits for its sites: Relevo, or the provider."""

    SITES = "sites"
    PROVIDER = "provider"


class Ineligibility(StrEnum):
    NO_AWARD = "no_award"
    UNDER_MINIMUM = "under_minimum"
    NO_SITES = "no_sites"
    MISFIT = "misfit"
    OVER_MEMBER_LIMIT = "over_member_limit"
    OVER_CONTRACTED = "over_contracted"
    SITES_UNNAMED = "sites_unnamed"


@dataclass(frozen=True, slots=True)
class Award:
    firm_kw: Decimal
    price_eur_per_mw_year: Decimal
    period: Period
    auction_kind: AuctionKind | None = None  # None where it was not given


@dataclass(frozen=True, slots=True)
class Unit:
    code: str
    provider: str
    kind: UnitKind
    awards: tuple[Award, ...]
    dispatch: Dispatch = Dispatch.SITES
    startup_minutes: int | None = None  # as a thermal unit declares it: the notice of its tests
    zone: str | None = None

    def firm_kw(self, instant: datetime) -> Decimal:
        return sum((a.firm_kw for a in self.awards if instant in a.period), Decimal(0))

    def lowest_firm_kw(self, period: Period) -> Decimal:
        """Return the firm power that the unit holds throughout a period."""
        ends = (award.period.end for award in self.awards if award.period.end in period)
        return min(self.firm_kw(instant) for instant in (period.start, *ends))


@dataclass(frozen=True, slots=True)
class Site:
    """A supply point, as the rules see it. It has a tariff, a loss percentage, or both."""

    code: str
    tariff: Tariff | None
    contracted_kw: tuple[Decimal, ...] = ()  # one for all periods, one per period, or unknown
    loss_percent: Decimal | None = None  # replaces the tariff's coefficient
    weight: Decimal | None = None
    confirmed: bool = True  # staff gave or confirmed its CUPS, tariff and contracted power
    generation_kw: Decimal | None = None  # the power of its own generation, so that it may export

    @property
    def highest_contracted_kw(self) -> Decimal | None:
        return max(self.contracted_kw) if self.contracted_kw else None

    @property
    def effective_weight(self) -> Decimal:
        """The weight by which it shares its unit's orders with the other sites."""
        weight = self.weight or self.highest_contracted_kw
        assert weight is not None
        return weight

    def contracted_by_period(self) -> tuple[Decimal, ...]:
        """Return contracted power in P1 to P6. 2.0TD has only working-day and off-peak hours."""
        if len(self.contracted_kw) in (0, 6):
            return self.contracted_kw
        *daytime, off_peak = self.contracted_kw
        return (*[min(daytime, default=off_peak)] * 5, off_peak)

    def contracted_kw_at(self, instant: datetime) -> Decimal | None:
        if len(self.contracted_kw) <= 1:
            return self.highest_contracted_kw
        return self.contracted_by_period()[tariff_period(Tariff.TD_6_1, instant) - 1]

    def loss_percent_at(self, instant: datetime) -> Decimal:
        """Return the site's loss coefficient, before K."""
        if self.loss_percent is not None:
            return self.loss_percent
        assert self.tariff is not None
        return loss_coefficient_percent(self.tariff, instant)


@dataclass(frozen=True, slots=True)
class Membership:
    """What eligibility needs to know of a unit's sites."""

    sites: int = 0
    highest_site_kw: Decimal = Decimal(0)
    lowest_combined_kw: Decimal = Decimal(0)  # their sum, in the tariff period where it is lowest
    aggregable_kw: Decimal = Decimal(0)  # their highest powers, each cut to a member's limit


def kw(value: Decimal) -> Message:
    """Write a power for a person."""
    return Message("kw", kw=value.normalize())


def why_ineligible(
    kind: UnitKind, firm_kw: Decimal, members: Membership, settings: OrderSettings
) -> list[Message]:
    return list(ineligibilities(kind, firm_kw, members, settings).values())


def ineligibilities(
    kind: UnitKind, firm_kw: Decimal, members: Membership, settings: OrderSettings
) -> dict[Ineligibility, Message]:
    """Return every reason why a unit cannot provide its firm power; none if it is eligible.

    A generating site's contracted power is its access capacity.
    """
    reasons = {}
    if firm_kw == 0:
        reasons[Ineligibility.NO_AWARD] = Message("ineligible.no_award")
    elif firm_kw < settings.min_firm_kw:
        reasons[Ineligibility.UNDER_MINIMUM] = Message(
            "ineligible.under_minimum", firm=kw(firm_kw), least=kw(settings.min_firm_kw)
        )
    if members.sites == 0:
        return reasons | {Ineligibility.NO_SITES: Message("ineligible.no_sites")}
    if misfit := why_misfit(kind, members.sites):
        reasons[Ineligibility.MISFIT] = misfit
    return reasons | why_not_carried(kind, firm_kw, members, settings)


def why_not_carried(
    kind: UnitKind, firm_kw: Decimal, members: Membership, settings: OrderSettings
) -> dict[Ineligibility, Message]:
    """Return every reason why a unit's sites cannot carry a firm power; none if they can.

    A member of an aggregation counts for its highest contracted power at most, and for strictly
    less than the limit. So with a site at the limit or over it, `aggregable_kw` is never reached.
    """
    reasons, limit_kw = {}, settings.aggregation_site_max_kw
    has_large_site = members.highest_site_kw >= limit_kw
    if kind is UnitKind.AGGREGATION and has_large_site and firm_kw >= members.aggregable_kw:
        reasons[Ineligibility.OVER_MEMBER_LIMIT] = Message(
            "ineligible.over_member_limit",
            limit=kw(limit_kw),
            carried=kw(members.aggregable_kw),
            firm=kw(firm_kw),
        )
    # With no large site, this also keeps it within the sum of their highest powers.
    if firm_kw > members.lowest_combined_kw:
        reasons[Ineligibility.OVER_CONTRACTED] = Message(
            "ineligible.over_contracted", firm=kw(firm_kw), lowest=kw(members.lowest_combined_kw)
        )
    return reasons


def why_misfit(kind: UnitKind, sites: int) -> Message | None:
    """Say what is wrong with a unit's sites that adding more of them could never mend."""
    if kind is UnitKind.DEMAND and sites > 1:
        return Message("ineligible.misfit", sites=sites)
    return None


def why_bad_contracted_kw(tariff: Tariff, contracted_kw: Sequence[Decimal]) -> Message | None:
    """Say why a tariff cannot have that many contracted powers, or return None."""
    allowed = (1, 2, 3) if tariff is Tariff.TD_2_0 else (1, 6)
    if (given := len(contracted_kw)) in allowed:
        return None
    return Message("registry.contracted_powers", given=given, tariff=tariff, allowed=allowed[1])
