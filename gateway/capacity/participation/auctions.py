"""The register of auctions, who was barred from each, and the loading of their results."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from gateway.capacity.participation.rules.awards import WinningBid, require_not_barred, with_award
from gateway.capacity.participation.rules.exits import Auction, sat_out
from gateway.capacity.participation.store import auctions, exits
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, Fault, InvalidError, RelevoError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, madrid
from gateway.core.row_errors import RowErrors
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.registry import scope, units
from gateway.registry.providers import DEFAULTS
from gateway.registry.rules.edits import Change, History
from gateway.registry.rules.records import AuctionKind
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import unit_history, versions
from gateway.registry.store import units as unit_store
from gateway.registry.store.versions import Kind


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


@dataclass(frozen=True, slots=True)
class GivenBid:
    bid: WinningBid
    row: int | None = None  # where it stands in a list, or
    line: int | None = None  # in a file


async def load_awards(
    gateway: Gateway, caller: Caller, items: Sequence[GivenBid], file: File | None, *, dry_run: bool
) -> Row:
    """Add winning bids to their units, creating the providers and units that are missing."""
    caller.require()
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        before = await unit_history.during(tx.conn, ALWAYS, [item.bid.unit for item in items])
        fresh, after = await _add_to(tx, before, items)
        providers = await _register_providers(tx, fresh)
        new_units = sorted(after.keys() - before.keys())
        whole: dict[str, History] = {
            code: [(ALWAYS, unit_store.fields_of(after[code].versions[0][1]))] for code in new_units
        }
        await versions.put(tx.conn, Kind.UNIT, whole)
        changes = [
            Change(code, ALWAYS.start, ALWAYS.end, None, whole[code][0][1]) for code in new_units
        ]
        for code in sorted(after.keys() & before.keys()):
            changes += await units.rewrite(tx, after[code])
        await auctions.add_bids(tx.conn, fresh)
        upload_id = file and await uploads.add(
            tx.conn, tx.now, caller, UploadKind.AWARDS, None, file
        )
        created = {"new_providers": providers, "new_units": new_units, "changes": changes}
        keys = [bid.key for bid in fresh]
        await tx.audit(caller, "awards.load", "awards", bids=keys, upload_id=upload_id, **created)
    return {"new_awards": len(fresh), "known_awards": len(items) - len(fresh), **created}


async def _add_to(
    tx: Transaction, before: dict[str, UnitHistory], items: Sequence[GivenBid]
) -> tuple[list[WinningBid], dict[str, UnitHistory]]:
    """Return the bids that are not loaded yet, and the units that they change."""
    loaded = await auctions.loaded_bids(tx.conn, {item.bid.auction for item in items})
    registered = await auctions.search(tx.conn)
    sites = await versions.existing(tx.conn, Kind.SITE, [i.bid.provider or "" for i in items])
    exits_of = defaultdict(list)
    for departure in await exits.all_exits(tx.conn):
        exits_of[departure.unit].append(departure)
    fresh, after, row_errors = [], dict[str, UnitHistory](), RowErrors()
    for item in items:
        bid = item.bid
        try:
            if bid.provider in sites:
                raise ConflictError("code_taken.bidder_is_a_site", provider=bid.provider)
            if bid.key not in loaded:
                require_not_barred(bid, exits_of[bid.unit], registered, tx.settlement_settings)
                history = after.get(bid.unit) or before.get(bid.unit)
                after[bid.unit] = with_award(history, bid, tx.now)
                fresh.append(bid)
            if loaded.setdefault(bid.key, (bid.unit, bid.award)) != (bid.unit, bid.award):
                raise ConflictError("award_differs")
        except RelevoError as error:
            fault = Fault(
                Message("awards.bid_fault", bid=bid.bid, error=error), None, item.line, item.row
            )
            row_errors.note(type(error), error.code, fault)
    row_errors.raise_any()
    return fresh, after


async def _register_providers(tx: Transaction, bids: Sequence[WinningBid]) -> list[str]:
    names = {bid.provider: bid.participant or bid.provider for bid in bids if bid.provider}
    new = sorted(names.keys() - await versions.existing(tx.conn, Kind.PROVIDER, [*names]))
    whole: dict[str, History] = {code: [(ALWAYS, DEFAULTS | {"name": names[code]})] for code in new}
    await versions.put(tx.conn, Kind.PROVIDER, whole)
    return new
