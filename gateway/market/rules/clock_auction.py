"""The descending-price auction of interruptibility blocks. Draft Order IET/2013/2013, 4.1."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.core.errors import InvalidError
from gateway.core.periods import ALWAYS

MOST_ROUNDS = 100_000


@dataclass(frozen=True, slots=True)
class Offer:
    """Blocks that stay in the auction while the price is at least their lowest."""

    id: str
    blocks: int
    lowest_price_eur_per_mw_year: Decimal
    submitted_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Clock:
    blocks: int  # wanted
    opening_price_eur_per_mw_year: Decimal
    step_eur_per_mw_year: Decimal


@dataclass(frozen=True, slots=True)
class Round:
    price_eur_per_mw_year: Decimal
    offered_blocks: int
    left: list[Offer]  # those for which this price is too low


@dataclass(frozen=True, slots=True)
class Result:
    rounds: list[Round]
    price_eur_per_mw_year: Decimal  # the same for every block
    won: list[tuple[Offer, int]]  # every offer and the blocks that it won, in merit order


def run(offers: Sequence[Offer], clock: Clock) -> Result:
    """Lower the price until no more blocks are offered than are wanted, or it reaches zero.

    If the last step leaves too few, the price before it stands and the lowest offers fill it.
    """
    ranked = sorted(offers, key=_merit)
    rounds = _rounds(ranked, clock)
    has_overshot = len(rounds) > 1 and rounds[-1].offered_blocks < clock.blocks
    price = rounds[-2 if has_overshot else -1].price_eur_per_mw_year
    won, wanted = [], clock.blocks
    for offer in ranked:
        blocks = min(offer.blocks, wanted) if offer.lowest_price_eur_per_mw_year <= price else 0
        won.append((offer, blocks))
        wanted -= blocks
    return Result(rounds, price, won)


def _merit(offer: Offer) -> tuple[Decimal, datetime, str]:
    return offer.lowest_price_eur_per_mw_year, offer.submitted_at or ALWAYS.end, offer.id


def _rounds(ranked: Sequence[Offer], clock: Clock) -> list[Round]:
    staying, offered = list(ranked), sum(offer.blocks for offer in ranked)
    price, rounds = clock.opening_price_eur_per_mw_year, list[Round]()
    while len(rounds) < MOST_ROUNDS:
        left = []
        while staying and staying[-1].lowest_price_eur_per_mw_year > price:
            left.append(staying.pop())
            offered -= left[-1].blocks
        rounds.append(Round(price, offered, left))
        if offered <= clock.blocks or not price:
            return rounds
        price = max(Decimal(0), price - clock.step_eur_per_mw_year)
    raise InvalidError("too_many_rounds", most=MOST_ROUNDS)
