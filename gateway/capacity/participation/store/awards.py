"""The winning bids that have been loaded."""

from collections.abc import Collection, Sequence

from gateway.capacity.participation.rules.awards import WinningBid
from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.registry.rules.records import AuctionKind, Award


async def loaded(
    conn: Connection, auctions: Collection[str]
) -> dict[tuple[str, str], tuple[str, Award]]:
    """Return the unit and the award of each loaded bid, by auction and bid."""
    found = await conn.fetch("SELECT * FROM loaded_awards WHERE auction = ANY($1)", [*auctions])
    return {
        (auction, bid): (
            unit,
            Award(firm_kw, price, Period(start, end), kind and AuctionKind(kind)),
        )
        for auction, bid, unit, firm_kw, price, start, end, kind in found
    }


async def add(conn: Connection, bids: Sequence[WinningBid]) -> None:
    await conn.executemany(
        "INSERT INTO loaded_awards VALUES ($1, $2, $3, $4, $5, $6, $7, $8)", map(_columns, bids)
    )


def _columns(bid: WinningBid) -> tuple[object, ...]:
    award = bid.award
    terms = award.firm_kw, award.price_eur_per_mw_year, award.period.start, award.period.end
    return *bid.key, bid.unit, *terms, award.auction_kind
