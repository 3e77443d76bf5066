"""The register of auctions, by which bars are counted down, and the winning bids loaded."""

from collections.abc import Collection, Sequence
from datetime import datetime

import msgspec

from gateway.capacity.participation.rules.awards import WinningBid
from gateway.capacity.participation.rules.exits import Auction
from gateway.core.database.connections import Connection, Page
from gateway.core.database.queries import select
from gateway.core.periods import Period
from gateway.registry.rules.records import AuctionKind, Award


async def add(
    conn: Connection, name: str, kind: AuctionKind, called_at: datetime
) -> Auction | None:
    """Register an auction. Return None if its name is taken."""
    auction_id = await conn.fetchval(
        "INSERT INTO auctions (name, kind, called_at) VALUES ($1, $2, $3)"
        " ON CONFLICT DO NOTHING RETURNING id",
        *(name, kind, called_at),
    )
    return Auction(auction_id, name, kind, called_at) if auction_id else None


async def remove(conn: Connection, auction_id: int) -> Auction | None:
    row = await conn.fetchrow("DELETE FROM auctions WHERE id = $1 RETURNING *", auction_id)
    return msgspec.convert(dict(row), Auction) if row else None


async def search(
    conn: Connection, page: Page | None = None, kind: AuctionKind | None = None
) -> list[Auction]:
    return msgspec.convert(await select(conn, "auctions", {"kind = $": kind}, page), list[Auction])


async def loaded_bids(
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


async def add_bids(conn: Connection, bids: Sequence[WinningBid]) -> None:
    await conn.executemany(
        "INSERT INTO loaded_awards VALUES ($1, $2, $3, $4, $5, $6, $7, $8)", map(_columns, bids)
    )


def _columns(bid: WinningBid) -> tuple[object, ...]:
    award = bid.award
    terms = award.firm_kw, award.price_eur_per_mw_year, award.period.start, award.period.end
    return *bid.key, bid.unit, *terms, award.auction_kind
