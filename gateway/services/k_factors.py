"""Loading K, and revising the verdicts that it touches."""

from collections.abc import Sequence
from decimal import Decimal

from gateway.rules.access import Caller, Role
from gateway.rules.errors import InvalidError
from gateway.rules.periods import HOUR, Period, require_aligned, require_disjoint
from gateway.services.context import Gateway
from gateway.store import metering, verifications
from gateway.store.database import Lock, Page, Row


async def load(
    gateway: Gateway, caller: Caller, k: Sequence[tuple[Period, Decimal]], *, estimated: bool
) -> int:
    """Store K, and give the number of quarter-hours."""
    caller.require(Role.METERING)
    for period, _ in k:
        require_aligned(period)
    require_disjoint(period for period, _ in k)
    span = Period(min(period.start for period, _ in k), max(period.end for period, _ in k))
    if span.length > 400 * 24 * HOUR:
        raise InvalidError("too_long", f"The periods run from {span}. Load a year at a time.")
    by_quarter = {quarter: value for period, value in k for quarter in period.quarters()}
    async with gateway.write(Lock.METER_FILES) as tx:
        await metering.add_k(tx.conn, by_quarter, tx.now, estimated=estimated)
        await verifications.mark_touched(tx.conn, span, None)
        await tx.audit(caller, "k.load", "k", start=span.start, end=span.end, estimated=estimated)
    return len(by_quarter)


async def search(gateway: Gateway, page: Page, window: Period) -> list[Row]:
    async with gateway.connection() as conn:
        return await metering.k_in_force(conn, window, page)
