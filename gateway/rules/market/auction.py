"""Clearing a capacity auction: sealed bids, paid as bid. Order, 15 and additional provision 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from gateway.rules.market.bids import Bid, Call, Reason, ineligible
from gateway.rules.market.curve import Point, is_worth
from gateway.rules.market.shares import share_out
from gateway.rules.periods import ALWAYS, MADRID, Period

# They name no figure of the call, which may be confidential, so that a bidder can be told.
EXPLANATIONS = {
    Reason.NOT_QUALIFIED: "It is not qualified to take part (Order, 11 and 13).",
    Reason.UNDER_MINIMUM: "It offers under 1 MW of firm power (Order, 11.l and 15.4).",
    Reason.NOT_IN_SERVICE: "Only what is in service enters an adjustment auction (Order, 7.1.b).",
    Reason.NEW_THERMAL: "New investment must be renewable, storage or demand (Order, 11.g).",
    Reason.OVER_EMISSIONS_LIMIT: "It emits over 550 g of CO2 a kWh (Order, 11.c).",
    Reason.NOT_FLEXIBLE: "Its flexibility is not above the threshold (Order, 11.d).",
    Reason.DELIVERY_LENGTH: "Its delivery period is not one open to it (Order, 7.1).",
    Reason.NOT_ONE_BLOCK: "Existing plant bids all its firm power as one block (Order, 15.4).",
    Reason.OVER_FIRM_POWER: "Its unit's blocks add up to more than its firm power (Order, 3.f).",
    Reason.OVER_MAXIMUM_PRICE: "It is over the maximum price (Order, 15.5.c).",
    Reason.OVER_RESERVE_PRICE: "It is over the reserve price (Order, 16.1).",
    Reason.OVER_QUOTA: "It would overflow the quota for new investment (Order, 15.5.b).",
    Reason.OVER_EMISSIONS_CAP: "It would overflow the emissions cap (Order, additional prov. 2).",
    Reason.CROSSES_CURVE: "It would cross the curve, so selection stops at it (Order, 15.5.b).",
    Reason.PAST_CURVE: "Selection stopped before it (Order, 15.5.b).",
}


@dataclass(frozen=True, slots=True)
class Result:
    """Both lists are in merit order."""

    awards: list[Bid]
    lost: list[tuple[Bid, Reason]]
    cost_shares_eur: list[Decimal] | None  # one for each award, if the call has a cost

    @property
    def awarded_mw(self) -> Decimal:
        return sum((bid.firm_mw for bid in self.awards), Decimal(0))

    @property
    def pay_eur_per_year(self) -> Decimal:
        return sum((bid.firm_mw * bid.price_eur_per_mw_year for bid in self.awards), Decimal(0))


def clear(bids: Sequence[Bid], curve: Sequence[Point], call: Call) -> Result:
    """Ids are unique, and the curve never rises."""
    discarded = ineligible(bids, call)
    selection = _Selection(curve, call)
    awards, lost = [], []
    for bid in sorted(bids, key=_merit):
        if reason := discarded.get(bid.id) or selection.offer(bid):
            lost.append((bid, reason))
        else:
            awards.append(bid)
    shares = None
    if call.cost_eur is not None and awards:
        shares = share_out(call.cost_eur, [bid.firm_mw for bid in awards])
    return Result(awards, lost, shares)


def delivery_period(bid: Bid, start: date) -> Period:
    """Whole years from a midnight in Madrid. Years from 29 February end on 1 March."""
    end = date(start.year + bid.years, start.month, 1) + timedelta(start.day - 1)
    return Period(*(datetime.combine(day, time(), MADRID) for day in (start, end)))


def _merit(bid: Bid) -> tuple[Decimal, datetime, str]:
    return bid.price_eur_per_mw_year, bid.submitted_at or ALWAYS.end, bid.id


class _Selection:
    """Takes eligible bids, cheapest first."""

    def __init__(self, curve: Sequence[Point], call: Call) -> None:
        self._curve, self._call = curve, call
        self._firm_mw = self._quota_mw = self._co2_t = Decimal(0)
        self._has_stopped = False

    def offer(self, bid: Bid) -> Reason | None:
        """Select a bid, or say why not. One discarded for a quota or a cap stops nothing."""
        if self._has_stopped:
            return Reason.PAST_CURVE
        firm_mw = self._firm_mw + bid.firm_mw
        quota_mw = self._quota_mw + (bid.firm_mw if bid.in_quota else 0)
        co2_t = self._co2_t + (bid.co2_t_per_year or 0)
        if _is_over(quota_mw, self._call.quota_mw):
            return Reason.OVER_QUOTA
        if _is_over(co2_t, self._call.emissions_cap_t_per_year):
            return Reason.OVER_EMISSIONS_CAP
        if not is_worth(self._curve, firm_mw, bid.price_eur_per_mw_year):
            self._has_stopped = True
            return Reason.CROSSES_CURVE
        self._firm_mw, self._quota_mw, self._co2_t = firm_mw, quota_mw, co2_t
        return None


def _is_over(total: Decimal, limit: Decimal | None) -> bool:
    return limit is not None and total > limit
