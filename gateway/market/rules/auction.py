"""Clearing a capacity auction: sealed bids, paid as bid.

Orden TED/966/2026, article 15 and second additional provision.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from gateway.core.periods import ALWAYS, MADRID, Period
from gateway.market.rules.bids import AuctionCall, Bid, Reason, ineligible
from gateway.market.rules.curve import Point, is_worth
from gateway.settlement.rules.money import share_out

# They name no figure of the call, which may be confidential, so that a bidder can be told.
_GROUNDS = {
    Reason.NOT_QUALIFIED: ("It is not qualified to take part", "articles 11 and 13"),
    Reason.UNDER_MINIMUM: ("It offers under 1 MW of firm power", "articles 11.n, 11.o and 15.4"),
    Reason.NOT_IN_SERVICE: (
        "Only what is in service enters an adjustment auction",
        "article 7.1.b",
    ),
    Reason.NEW_THERMAL: ("New investment must be renewable, storage or demand", "article 11.h"),
    Reason.OVER_EMISSIONS_LIMIT: ("It emits over 550 g of CO2 a kWh", "article 11.c"),
    Reason.NOT_FLEXIBLE: ("Its flexibility is not above the threshold", "article 11.d"),
    Reason.DELIVERY_LENGTH: ("Its delivery period is not one open to it", "article 7.1"),
    Reason.TOO_MANY_BLOCKS: ("Its unit has more blocks than are allowed", "article 15.4"),
    Reason.OVER_FIRM_POWER: ("Its unit's blocks add up to more than its firm power", "article 3.f"),
    Reason.OVER_MAXIMUM_PRICE: ("It is over the maximum price", "article 15.5.c"),
    Reason.OVER_RESERVE_PRICE: ("It is over the reserve price", "articles 15.3 and 15.5.c"),
    Reason.OVER_QUOTA: ("It would overflow the quota for new investment", "article 15.5.b"),
    Reason.OVER_EMISSIONS_CAP: ("It would overflow the emissions cap", "additional provision 2"),
    Reason.OVER_GROUP_SHARE: ("Its company or group would hold too large a share", "article 15.8"),
    Reason.CROSSES_CURVE: ("It would cross the curve, so selection stops at it", "article 15.5.b"),
    Reason.PAST_CURVE: ("Selection stopped before it", "article 15.5.b"),
    Reason.TOO_LITTLE_OFFERED: ("The award was cut, as too little was offered", "article 15.8"),
}
EXPLANATIONS = {
    why: f"{text} (Orden TED/966/2026, {law})." for why, (text, law) in _GROUNDS.items()
}

_OVER_A_PRICE = (Reason.OVER_MAXIMUM_PRICE, Reason.OVER_RESERVE_PRICE)
_NO_LIMIT = Decimal("Infinity")


@dataclass(frozen=True, slots=True)
class Result:
    """An auction's winners and losers, both in merit order."""

    awards: list[Bid]
    lost: list[tuple[Bid, Reason]]
    cost_shares_eur: list[Decimal] | None  # one for each award, if the call has a cost

    @property
    def awarded_mw(self) -> Decimal:
        return sum((bid.firm_mw for bid in self.awards), Decimal(0))

    @property
    def pay_eur_per_year(self) -> Decimal:
        return sum((bid.firm_mw * bid.price_eur_per_mw_year for bid in self.awards), Decimal(0))


def clear(bids: Sequence[Bid], curve: Sequence[Point], call: AuctionCall) -> Result:
    """Choose an auction's winners. Bids have unique ids, and the curve never rises."""
    reasons, ranked = ineligible(bids, call), sorted(bids, key=_merit)
    most_mw = _NO_LIMIT
    if call.min_offered_percent is not None:
        valid = (bid for bid in bids if reasons.get(bid.id) in (None, *_OVER_A_PRICE))
        most_mw = 100 * sum(bid.firm_mw for bid in valid) / call.min_offered_percent
    reasons |= _select([bid for bid in ranked if bid.id not in reasons], curve, call, most_mw)
    awards = [bid for bid in ranked if bid.id not in reasons]
    lost = [(bid, reasons[bid.id]) for bid in ranked if bid.id in reasons]
    shares = None
    if call.cost_eur is not None and awards:
        shares = share_out(call.cost_eur, [bid.firm_mw for bid in awards])
    return Result(awards, lost, shares)


def delivery_period(bid: Bid, start: date) -> Period:
    """Return whole years from a midnight in Madrid. Years from 29 February end on 1 March."""
    end = date(start.year + bid.years, start.month, 1) + timedelta(start.day - 1)
    return Period(*(datetime.combine(day, time(), MADRID) for day in (start, end)))


def _merit(bid: Bid) -> tuple[Decimal, datetime, str]:
    return bid.price_eur_per_mw_year, bid.submitted_at or ALWAYS.end, bid.id


def _select(
    ranked: Sequence[Bid], curve: Sequence[Point], call: AuctionCall, most_mw: Decimal
) -> dict[str, Reason]:
    """Return, by id, the eligible bids that lose.

    A group's share is of the final award, which shrinks as bids are discarded. So selection is
    repeated, with every group held under what the largest had, until the share holds.
    """
    share, group_mw = (call.max_group_percent or Decimal(100)) / 100, _NO_LIMIT
    while True:
        selection = _Selection(curve, call, most_mw, group_mw)
        reasons = {bid.id: reason for bid in ranked if (reason := selection.offer(bid))}
        largest_mw = max(selection.held_mw.values(), default=Decimal(0))
        if largest_mw <= share * selection.firm_mw:
            return reasons
        group_mw = min(largest_mw.next_minus(), share * selection.within_reach_mw())


class _Selection:
    """Takes eligible bids, cheapest first."""

    def __init__(
        self, curve: Sequence[Point], call: AuctionCall, most_mw: Decimal, group_mw: Decimal
    ) -> None:
        self._curve, self._call, self._most_mw, self._group_mw = curve, call, most_mw, group_mw
        self.firm_mw = self._quota_mw = self._co2_t = self._last_mw = Decimal(0)
        self.held_mw: dict[str | None, Decimal] = defaultdict(Decimal)
        self._seen_mw: dict[str | None, Decimal] = defaultdict(Decimal)
        self._stopped: Reason | None = None

    def offer(self, bid: Bid) -> Reason | None:
        """Select a bid, or say why not. One discarded for a quota, cap or share stops nothing."""
        if self._stopped:
            return self._stopped
        owner, self._last_mw = bid.owner, bid.firm_mw
        self._seen_mw[owner] += bid.firm_mw
        firm_mw = self.firm_mw + bid.firm_mw
        quota_mw = self._quota_mw + (bid.firm_mw if bid.in_quota else 0)
        co2_t = self._co2_t + (bid.co2_t_per_year or 0)
        if _is_over(quota_mw, self._call.quota_mw):
            return Reason.OVER_QUOTA
        if _is_over(co2_t, self._call.emissions_cap_t_per_year):
            return Reason.OVER_EMISSIONS_CAP
        if self.held_mw[owner] + bid.firm_mw > self._group_mw:
            return Reason.OVER_GROUP_SHARE
        if not is_worth(self._curve, firm_mw, bid.price_eur_per_mw_year):
            self._stopped = Reason.PAST_CURVE
            return Reason.CROSSES_CURVE
        if firm_mw > self._most_mw:
            self._stopped = Reason.TOO_LITTLE_OFFERED
            return self._stopped
        self.firm_mw, self._quota_mw, self._co2_t = firm_mw, quota_mw, co2_t
        self.held_mw[owner] += bid.firm_mw
        return None

    def within_reach_mw(self) -> Decimal:
        """Return a total that no lower limit for groups can pass, to skip hopeless limits."""
        return sum((min(mw, self._group_mw) for mw in self._seen_mw.values()), self._last_mw)


def _is_over(total: Decimal, limit: Decimal | None) -> bool:
    return limit is not None and total > limit
