"""Leaving the service, and what that bars. Orden TED/966/2026, articles 28 and 29."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period, madrid
from gateway.core.settlement_settings import SettlementSettings
from gateway.registry.rules.records import AuctionKind, Award


class ExitKind(StrEnum):
    DISQUALIFICATION = "disqualification"
    WITHDRAWAL = "withdrawal"


_BARRING = {
    ExitKind.WITHDRAWAL: (AuctionKind.MAIN, AuctionKind.ADJUSTMENT),
    ExitKind.DISQUALIFICATION: (),
}


@dataclass(frozen=True, slots=True)
class Auction:
    id: int
    name: str
    kind: AuctionKind
    called_at: datetime


@dataclass(frozen=True, slots=True)
class Exit:
    unit: str
    provider: str
    kind: ExitKind
    at: datetime
    reason: str
    recorded_by: str
    lost_awards: tuple[Award, ...]  # from `at` on
    cancelled_orders: tuple[int, ...] = ()
    offence_id: int | None = None
    id: int = 0  # until it is stored
    cause: str | None = None  # of its case
    cause_removed_at: datetime | None = None  # once no confirmed case behind it has a cause
    can_reinstate: bool = False  # by the cases as they were last examined
    reinstated_at: datetime | None = None
    reinstated_by: str | None = None
    reinstatement_reason: str | None = None

    @property
    def summary(self) -> Message:
        """What its unit did, to follow the unit's name in a sentence."""
        return Message(f"exit_summary.{self.kind}", at=madrid(self.at))

    @property
    def detail(self) -> Message:
        return Message("exit.lost_awards", summary=self.summary)

    def keeps_out(self, awards: Sequence[Award]) -> bool:
        """Say whether its unit, with these awards, has won none since."""
        return all(award.period.end <= self.at for award in awards)


def sat_out(
    departure: Exit, auctions: Sequence[Auction], settings: SettlementSettings
) -> list[Auction]:
    """Return the auctions from which an exit barred its unit. Capacity procedure, 15."""
    later = sorted(_since(departure, auctions), key=lambda auction: (auction.called_at, auction.id))
    return [
        auction
        for kind in _BARRING[departure.kind]
        for auction in [a for a in later if a.kind is kind][: settings.barred_auctions]
    ]


def barred_from(
    departure: Exit, auctions: Sequence[Auction], settings: SettlementSettings
) -> dict[AuctionKind, int]:
    """Count, by kind, the auctions that a unit has yet to sit out. Empty once the bar is over."""
    served = [auction.kind for auction in sat_out(departure, auctions, settings)]
    return dict(Counter(_BARRING[departure.kind] * settings.barred_auctions) - Counter(served))


def require_new_awards(
    departure: Exit,
    awards: Sequence[Award],
    validity: Period,
    auctions: Sequence[Auction],
    settings: SettlementSettings,
) -> None:
    """Refuse a version of the unit that would undo its exit, or get round its bar."""
    after = validity.intersection(Period(departure.at, ALWAYS.end))
    barred = sat_out(departure, auctions, settings)
    open_to_it = [auction for auction in _since(departure, auctions) if auction not in barred]
    for award in awards:
        if not (held := after and after.intersection(award.period)):
            continue
        lost = [each for each in departure.lost_awards if each.period.overlaps(held)]
        terms = {(each.price_eur_per_mw_year, each.period.end) for each in lost}
        is_same = (award.price_eur_per_mw_year, award.period.end) in terms
        could_be_won = any(auction.called_at <= award.period.start for auction in open_to_it)
        if is_same or (lost and not could_be_won):
            raise ConflictError(
                "award_lost", unit=departure.unit, summary=departure.summary, held=held
            )
        if not could_be_won and barred_from(departure, (), settings):
            raise ConflictError(
                "barred_from_auctions.none_registered",
                unit=departure.unit,
                summary=departure.summary,
                start=madrid(award.period.start),
            )


def _since(departure: Exit, auctions: Sequence[Auction]) -> list[Auction]:
    return [auction for auction in auctions if auction.called_at >= departure.at]
