"""A unit's unavailabilities, as each reader may see them."""

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.periods import MADRID, Period, madrid_year
from gateway.registry.store import unit_history
from gateway.schedules.rules.unavailabilities import is_declared
from gateway.schedules.store import stress_hours, unavailabilities

_BLANKS: Row = {"reason": "", "declared_by": "", "decision_reason": None, "decided_by": None}


async def visible(
    tx: Transaction, caller: Caller, unit: str, page: Page, window: Period
) -> list[Row]:
    """A provider reads those of its own time. Of others that it pays for, only time and power."""
    billed = await _billed_hours(tx, caller.provider, unit, window) if caller.provider else []
    found = await unavailabilities.search(tx.conn, page, unit, window, caller.provider, billed)
    return [row | _BLANKS if row["withheld"] else row for row in found]


async def _billed_hours(tx: Transaction, provider: str, unit: str, window: Period) -> list[Period]:
    """Return the stress hours whose declarations make the provider's availability penalty."""
    history = await unit_history.whole(tx.conn, unit)
    return [
        hours
        for hours in await stress_hours.overlapping(tx.conn, window)
        if (then := history.at(hours.start))
        and is_declared(then.kind)
        and history.holder(madrid_year(hours.start.astimezone(MADRID).year)) == provider
    ]
