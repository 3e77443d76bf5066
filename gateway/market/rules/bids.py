"""A capacity auction's call and bids, and which bids may compete.

Orden TED/966/2026, articles 7, 11, 13 and 15.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from gateway.core.errors import InvalidError
from gateway.market.rules.flexibility import is_flexible
from gateway.registry.rules.records import AuctionKind, UnitKind

MIN_FIRM_MW = 1
MAX_CO2_G_PER_KWH = 550
MAX_DEMAND_YEARS = 10
MAX_NEW_PLANT_YEARS = 15


class Reason(StrEnum):
    """Why a bid lost. One that fails on several counts gets the first."""

    NOT_QUALIFIED = "not_qualified"
    UNDER_MINIMUM = "under_minimum"
    NOT_IN_SERVICE = "not_in_service"
    NEW_THERMAL = "new_thermal"
    OVER_EMISSIONS_LIMIT = "over_emissions_limit"
    NOT_FLEXIBLE = "not_flexible"
    DELIVERY_LENGTH = "delivery_length"
    TOO_MANY_BLOCKS = "too_many_blocks"
    OVER_FIRM_POWER = "over_firm_power"
    OVER_MAXIMUM_PRICE = "over_maximum_price"
    OVER_RESERVE_PRICE = "over_reserve_price"
    OVER_QUOTA = "over_quota"
    OVER_EMISSIONS_CAP = "over_emissions_cap"
    OVER_GROUP_SHARE = "over_group_share"
    CROSSES_CURVE = "crosses_curve"
    PAST_CURVE = "past_curve"
    TOO_LITTLE_OFFERED = "too_little_offered"


@dataclass(frozen=True, slots=True)
class AuctionCall:
    """The resolution that calls an auction. Orden TED/966/2026, article 12."""

    kind: AuctionKind = AuctionKind.MAIN
    max_price_eur_per_mw_year: Decimal | None = None
    reserve_price_eur_per_mw_year: Decimal | None = None
    quota_mw: Decimal | None = None
    emissions_cap_t_per_year: Decimal | None = None
    flexibility_threshold: Decimal | None = None
    cost_eur: Decimal | None = None  # of holding it
    max_blocks: int | None = None  # for each installation
    min_offered_percent: Decimal | None = None  # of the firm power awarded
    max_group_percent: Decimal | None = None  # of the same

    def __post_init__(self) -> None:
        reserve, most = self.reserve_price_eur_per_mw_year, self.max_price_eur_per_mw_year
        has_extras = (reserve, self.quota_mw, self.emissions_cap_t_per_year) != (None, None, None)
        if self.kind is AuctionKind.ADJUSTMENT and has_extras:
            raise InvalidError("not_for_adjustment")
        if reserve is not None and most is not None and reserve >= most:
            raise InvalidError("reserve_too_high")


class Bid(NamedTuple):
    """One block. What is None was not stated, and no rule that needs it is applied."""

    id: str
    firm_mw: Decimal
    price_eur_per_mw_year: Decimal
    submitted_at: datetime | None = None
    participant: str | None = None  # its name
    provider: str | None = None  # its code in the gateway
    unit: str | None = None  # the installation
    kind: UnitKind | None = None
    existing: bool | None = None
    qualified: bool | None = None  # on the requirements of article 11 that no figure shows
    unit_firm_mw: Decimal | None = None
    delivery_years: int | None = None
    co2_g_per_kwh: Decimal | None = None
    co2_t_per_year: Decimal | None = None
    flexibility: Decimal | None = None
    reserve_exempt: bool | None = None
    in_quota: bool | None = None
    group: str | None = None  # of companies

    @property
    def holder(self) -> str | None:
        return self.participant or self.provider

    @property
    def owner(self) -> str | None:
        """Return its business group, or its company if that is in none."""
        return self.group or self.holder

    @property
    def is_demand(self) -> bool:
        return self.kind is not None and self.kind.is_demand

    @property
    def years(self) -> int:
        return self.delivery_years or 1

    @property
    def may_emit(self) -> bool:
        return self.kind in (None, UnitKind.THERMAL)


def ineligible(bids: Sequence[Bid], call: AuctionCall) -> dict[str, Reason]:
    """Return, by bid id, why each bid that cannot compete is left out."""
    units: dict[str, list[Bid]] = defaultdict(list)
    for bid in bids:
        if bid.unit is not None:
            units[bid.unit].append(bid)
    by_unit = {unit: _fault_of_blocks(blocks, call) for unit, blocks in units.items()}
    reasons = {}
    for bid in bids:
        together = _fault_of_blocks([bid], call) if bid.unit is None else by_unit[bid.unit]
        if reason := _fault(bid, call) or together or _fault_of_price(bid, call):
            reasons[bid.id] = reason
    return reasons


def _fault(bid: Bid, call: AuctionCall) -> Reason | None:
    is_new, threshold = bid.existing is False, call.flexibility_threshold
    failed = (
        (Reason.NOT_QUALIFIED, bid.qualified is False),
        (Reason.UNDER_MINIMUM, bid.firm_mw < MIN_FIRM_MW),
        (Reason.NOT_IN_SERVICE, is_new and call.kind is AuctionKind.ADJUSTMENT),
        (Reason.NEW_THERMAL, is_new and bid.kind is UnitKind.THERMAL),
        (Reason.OVER_EMISSIONS_LIMIT, (bid.co2_g_per_kwh or 0) > MAX_CO2_G_PER_KWH),
        (Reason.NOT_FLEXIBLE, threshold is not None and _is_rigid(bid, threshold)),
        (Reason.DELIVERY_LENGTH, bid.years > _longest_years(bid, call)),
    )
    return next((reason for reason, fails in failed if fails), None)


def _is_rigid(bid: Bid, threshold: Decimal) -> bool:
    coefficient = bid.flexibility if bid.may_emit else None
    return coefficient is not None and not is_flexible(coefficient, threshold)


def _longest_years(bid: Bid, call: AuctionCall) -> int:
    if call.kind is not AuctionKind.MAIN:
        return 1
    if bid.is_demand:
        return MAX_DEMAND_YEARS
    return 1 if bid.existing else MAX_NEW_PLANT_YEARS


def _fault_of_blocks(blocks: Sequence[Bid], call: AuctionCall) -> Reason | None:
    """Judge one installation's blocks together. They agree on what it is."""
    first, offered_mw = blocks[0], sum(block.firm_mw for block in blocks)
    if any(block.years != first.years for block in blocks):
        return Reason.DELIVERY_LENGTH
    if call.max_blocks is not None and len(blocks) > call.max_blocks:
        return Reason.TOO_MANY_BLOCKS
    if first.unit_firm_mw is not None and offered_mw > first.unit_firm_mw:
        return Reason.OVER_FIRM_POWER
    return None


def _fault_of_price(bid: Bid, call: AuctionCall) -> Reason | None:
    most, reserve = call.max_price_eur_per_mw_year, call.reserve_price_eur_per_mw_year
    if most is not None and bid.price_eur_per_mw_year > most:
        return Reason.OVER_MAXIMUM_PRICE
    is_bound = bid.existing and not bid.is_demand and not bid.reserve_exempt
    if reserve is not None and is_bound and bid.price_eur_per_mw_year > reserve:
        return Reason.OVER_RESERVE_PRICE
    return None
