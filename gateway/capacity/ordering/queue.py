"""Reading the queue of units."""

from gateway.capacity.ordering.rules.rotation import queue_order
from gateway.capacity.ordering.store import turns
from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Page, Row
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.store import units, versions
from gateway.registry.store.versions import Kind


async def search(gateway: Gateway, caller: Caller, page: Page) -> list[Row]:
    """Return demand and aggregation units in the order in which they would be picked."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        in_order = queue_order(await turns.last_turns(tx.conn))
        rows = await versions.valid_at(tx.conn, Kind.UNIT, in_order, tx.now)
        queued = [rows[c] for c in in_order if c in rows and units.from_row(rows[c]).kind.is_demand]
        shown: list[Row] = [
            row | {"position": position, "unit": row["code"]}
            for position, row in enumerate(queued, 1)
            if position > (page.after or 0) and caller.provider in (None, row["provider"])
        ][: page.fetch]
        records = await turns.service_record(tx.conn, [row["code"] for row in shown])
        described = await unit_service.describe(tx, shown, tx.now)
    return [row | records[row["code"]] for row in described]
