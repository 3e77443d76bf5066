"""Leaving the service, and what that bars. Orden TED/966/2026, articles 28 and 29."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from gateway.core.errors import ConflictError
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
    def summary(self) -> str:
        verb = "withdrew" if self.kind is ExitKind.WITHDRAWAL else "was disqualified"
        return f"{verb} on {madrid(self.at)}"

    @property
    def detail(self) -> str:
        return f"It {self.summary}, and lost its awards."

    def keeps_out(self, awards: Sequence[Award]) -> bool:
        """Say whether its unit, with these awards, has won none since."""
        return all(award.period.end <= self.at for award in awards)


def sat_out(left: Exit, auctions: Sequence[Auction], terms: SettlementSettings) -> list[Auction]:
    """Return the auctions from which an exit barred its unit. Capacity procedure, 15."""
    later = sorted(_since(left, auctions), key=lambda auction: (auction.called_at, auction.id))
    return [
        auction
        for kind in _BARRING[left.kind]
        for auction in [a for a in later if a.kind is kind][: terms.barred_auctions]
    ]


def barred_from(
    left: Exit, auctions: Sequence[Auction], terms: SettlementSettings
) -> dict[AuctionKind, int]:
    """How many auctions of each kind it has yet to sit out. Empty once the bar is over."""
    served = [auction.kind for auction in sat_out(left, auctions, terms)]
    to_go = {kind: terms.barred_auctions - served.count(kind) for kind in _BARRING[left.kind]}
    return {kind: count for kind, count in to_go.items() if count}


def require_new_awards(
    left: Exit,
    awards: Sequence[Award],
    validity: Period,
    auctions: Sequence[Auction],
    terms: SettlementSettings,
) -> None:
    """Refuse a version of the unit that would undo its exit, or get round its bar."""
    after = validity.intersection(Period(left.at, ALWAYS.end))
    barred = sat_out(left, auctions, terms)
    open_to_it = [auction for auction in _since(left, auctions) if auction not in barred]
    for award in awards:
        if not (held := after and after.intersection(award.period)):
            continue
        lost = [each for each in left.lost_awards if each.period.overlaps(held)]
        is_same = any(
            (each.price_eur_per_mw_year, each.period.end)
            == (award.price_eur_per_mw_year, award.period.end)
            for each in lost
        )
        could_be_won = any(auction.called_at <= award.period.start for auction in open_to_it)
        if is_same or (lost and not could_be_won):
            raise ConflictError(
                "award_lost",
                f"awards: {left.unit} {left.summary}, and lost its award for {held}. End that "
                f"award then. A new one for that time must come from a later auction that was open "
                f"to the unit, and start after it: register the auction first.",
            )
        if not could_be_won and barred_from(left, (), terms):
            raise ConflictError(
                "barred_from_auctions",
                f"awards: {left.unit} {left.summary}, and no auction open to it is registered "
                f"between then and {madrid(award.period.start)}. Register the auctions first.",
            )


def _since(left: Exit, auctions: Sequence[Auction]) -> list[Auction]:
    return [auction for auction in auctions if auction.called_at >= left.at]
