"""Adding an auction's winning bids to their units. Orden TED/966/2026, article 16."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from gateway.capacity.participation.rules.exits import Auction, Exit, require_new_awards, sat_out
from gateway.capacity.participation.rules.holdings import is_registered
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period
from gateway.core.settlement_settings import SettlementSettings
from gateway.registry.rules.records import UNSUPPORTED_KINDS, Award, Unit, UnitKind
from gateway.registry.rules.unit_history import UnitHistory


@dataclass(frozen=True, slots=True)
class WinningBid:
    auction: str
    bid: str
    unit: str
    award: Award
    provider: str | None = None  # a unit that is registered needs neither this nor its kind
    kind: UnitKind | None = None
    participant: str | None = None  # the name of a provider that is not registered

    @property
    def key(self) -> tuple[str, str]:
        return self.auction, self.bid


def with_award(history: UnitHistory | None, won: WinningBid, now: datetime) -> UnitHistory:
    """Return a unit's history with the award, in each version from now until the award ends."""
    if history is None:
        if won.provider is None or won.kind is None:
            raise InvalidError("unknown_unit.of_bid", unit=won.unit)
        new = Unit(won.unit, won.provider, won.kind, (won.award,))
        return UnitHistory(won.unit, [(ALWAYS, new)])
    period = won.award.period
    if not is_registered(history, period):
        raise ConflictError("unit_not_registered.awarded", unit=won.unit, period=period)
    unit = history.at(min(now, period.start)) or history.at(period.start)
    assert unit is not None
    if (won.provider or unit.provider, won.kind or unit.kind) != (unit.provider, unit.kind):
        differs = Message("awards.differs", unit=won.unit, kind=unit.kind, provider=unit.provider)
        advice = None if won.kind in (None, unit.kind) else UNSUPPORTED_KINDS
        raise ConflictError("unit_differs", Message.join([differs, advice]))
    shown = Period(min(now, period.start), period.end)
    versions = [
        (when, replace(each, awards=(*each.awards, won.award)) if when.overlaps(shown) else each)
        for when, each in history.versions
    ]
    return UnitHistory(won.unit, versions)


def require_not_barred(
    won: WinningBid, exits: Sequence[Exit], auctions: Sequence[Auction], terms: SettlementSettings
) -> None:
    """Take the exits of the bid's unit. Capacity procedure, 15."""
    for left in exits:
        if any(auction.name == won.auction for auction in sat_out(left, auctions, terms)):
            raise ConflictError("barred_from_auctions.bid", unit=won.unit, summary=left.summary)
        require_new_awards(left, [won.award], ALWAYS, auctions, terms)
