"""Loading and reading hourly prices and the options' k. Anyone who may log in may read them."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from gateway.activations.annulments import Annulment
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.periods import HOUR, Period
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.interruptibility.contracts.rules.contracts import check_delivery
from gateway.interruptibility.settlement import store
from gateway.interruptibility.settlement.rules.prices import PriceKind, by_hour
from gateway.orders.rules.duties import Option
from gateway.registry import repeated_files

_KIND = UploadKind.PRICES


def require_loader(caller: Caller) -> None:
    caller.require(Role.ANALYST)


async def add_factors(
    gateway: Gateway, caller: Caller, delivery: Period, k: Mapping[Option, Decimal]
) -> Row:
    require_loader(caller)
    check_delivery(delivery)
    given: Row = {"start": delivery.start, "end": delivery.end, "k": k}
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await store.add_factors(tx.conn, delivery, k, tx.now, caller.name)
        await tx.audit(caller, "option_factors.add", "option_factors", **given)
    return given


async def search_factors(gateway: Gateway, page: Page, window: Period) -> list[Row]:
    async with gateway.connection() as conn:
        return await store.search_factors(conn, page, window)


async def add_prices(
    gateway: Gateway,
    caller: Caller,
    kind: PriceKind,
    priced: Sequence[tuple[Period, Decimal]],
    file: File | None,
    *,
    dry_run: bool = False,
    again: bool = False,
) -> Row:
    """Store hourly prices, unchanged ones too: they must outlast an earlier file's annulment."""
    require_loader(caller)
    given = by_hour(priced)
    loaded: Row = {"start": min(given), "end": max(given) + HOUR}
    async with gateway.write(Lock.SETTLEMENT, dry_run=dry_run) as tx:
        if same := await repeated_files.find(tx, caller, _KIND, kind, file, again=again):
            counts = {"added": 0, "corrected": 0, "unchanged": len(given)}
            return loaded | counts | {"upload_id": same, "warnings": [repeated_files.warning(same)]}
        known = (await store.prices_of_hours(tx.conn, list(given))).eur_per_mwh
        fresh = [hour for hour, price in given.items() if known.get((kind, hour)) != price]
        corrected = sum((kind, hour) in known for hour in fresh)
        upload_id = await uploads.add(tx.conn, tx.now, caller, _KIND, kind, file) if file else None
        loaded |= {
            "added": len(fresh) - corrected,
            "corrected": corrected,
            "unchanged": len(given) - len(fresh),
            "upload_id": None if dry_run else upload_id,
        }
        await store.add_prices(tx.conn, kind, given, tx.now, caller.name, upload_id)
        await tx.audit(caller, "prices.add", f"prices:{kind}", **loaded)
    return loaded | {"warnings": []}


async def _follow_annulment(tx: Transaction, upload: Row) -> None:
    """Drafts read prices afresh. Release 0.1.0 did not note which file a price came from."""
    if not await store.has_prices_from(tx.conn, upload["id"]):
        raise ConflictError("not_annullable.prices", upload=upload["id"])


ANNULMENT = Annulment(UploadKind.PRICES, Role.ANALYST, Lock.SETTLEMENT, _follow_annulment)


async def search_prices(gateway: Gateway, kind: PriceKind, page: Page, window: Period) -> list[Row]:
    async with gateway.connection() as conn:
        return await store.search_prices(conn, kind, page, window)
