"""Loading and reading hourly prices and the options' k. Anyone who may log in may read them."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from gateway.rules.access import Caller, Role
from gateway.rules.interruptibility.contracts import check_delivery
from gateway.rules.interruptibility.presets import Option
from gateway.rules.interruptibility.prices import PriceKind, by_hour
from gateway.rules.periods import HOUR, Period
from gateway.services.context import Gateway
from gateway.store import uploads
from gateway.store.database import Lock, Page, Row
from gateway.store.interruptibility import prices
from gateway.store.uploads import File, UploadKind


def require_loader(caller: Caller) -> None:
    caller.require(Role.ANALYST)


async def add_factors(
    gateway: Gateway, caller: Caller, delivery: Period, k: Mapping[Option, Decimal]
) -> Row:
    require_loader(caller)
    check_delivery(delivery)
    given: Row = {"start": delivery.start, "end": delivery.end, "k": k}
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await prices.add_factors(tx.conn, delivery, k, tx.now, caller.name)
        await tx.audit(caller, "option_factors.add", "option_factors", **given)
    return given


async def search_factors(gateway: Gateway, page: Page, window: Period) -> list[Row]:
    async with gateway.connection() as conn:
        return await prices.search_factors(conn, page, window)


async def add_prices(
    gateway: Gateway,
    caller: Caller,
    kind: PriceKind,
    priced: Sequence[tuple[Period, Decimal]],
    file: File | None,
    *,
    dry_run: bool = False,
) -> Row:
    """Only what differs is stored, so loading the same again changes nothing."""
    require_loader(caller)
    given = by_hour(priced)
    async with gateway.write(Lock.SETTLEMENT, dry_run=dry_run) as tx:
        known = (await prices.of_hours(tx.conn, list(given))).eur_per_mwh
        fresh = {hour: price for hour, price in given.items() if known.get((kind, hour)) != price}
        corrected = sum((kind, hour) in known for hour in fresh)
        loaded: Row = {
            "start": min(given),
            "end": max(given) + HOUR,
            "added": len(fresh) - corrected,
            "corrected": corrected,
            "unchanged": len(given) - len(fresh),
        }
        await prices.add_prices(tx.conn, kind, fresh, tx.now, caller.name)
        if file and fresh:
            await uploads.add(tx.conn, tx.now, caller, UploadKind.PRICES, kind, file)
        await tx.audit(caller, "prices.add", f"prices:{kind}", **loaded)
    return loaded | {"dry_run": dry_run}


async def search_prices(gateway: Gateway, kind: PriceKind, page: Page, window: Period) -> list[Row]:
    async with gateway.connection() as conn:
        return await prices.search_prices(conn, kind, page, window)
