"""The register of auctions, and who was barred from each."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime

from gateway.capacity.participation.rules.exits import Auction, sat_out
from gateway.capacity.participation.store import auctions, exits
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import madrid
from gateway.registry import scope
from gateway.registry.rules.records import AuctionKind


async def register(
    gateway: Gateway, caller: Caller, name: str, kind: AuctionKind, called_at: datetime | None
) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        if called_at and called_at > tx.now:
            raise InvalidError("auction_not_called", called_at=madrid(called_at))
        auction = await auctions.add(tx.conn, name, kind, called_at or tx.now)
        if auction is None:
            raise ConflictError("auction_exists")
        await tx.audit(caller, "auction.register", f"auction:{auction.id}", **asdict(auction))
        return (await _views(tx, caller, [auction]))[0]


async def remove(gateway: Gateway, caller: Caller, auction_id: int) -> None:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        auction = await auctions.remove(tx.conn, auction_id)
        if auction is None:
            raise scope.not_found("auction", auction_id)
        await tx.audit(caller, "auction.remove", f"auction:{auction_id}", **asdict(auction))


async def search(
    gateway: Gateway, caller: Caller, page: Page, kind: AuctionKind | None
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _views(tx, caller, await auctions.search(tx.conn, page, kind))


async def _views(tx: Transaction, caller: Caller, shown: Sequence[Auction]) -> list[Row]:
    registered = await auctions.search(tx.conn)
    bars = [
        (departure.unit, sat_out(departure, registered, tx.settlement_settings))
        for departure in await exits.search(tx.conn, ExitFilter(provider=caller.provider))
    ]
    return [
        asdict(auction) | {"barred_units": sorted({unit for unit, out in bars if auction in out})}
        for auction in shown
    ]
