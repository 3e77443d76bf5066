"""Keeping orders and their verdicts in step with changes of sites, metering and schedules."""

from collections.abc import Sequence
from datetime import datetime

from gateway.activations import verdicts
from gateway.activations.verdicts import VerdictChange
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.metering import roll_up
from gateway.metering.store import metering_changes
from gateway.metering.store.metering_changes import Consumer
from gateway.orders import site_effects
from gateway.orders.rules.duties import Reduce
from gateway.orders.rules.orders import Order, Status
from gateway.orders.store import order_sites, orders, verifications
from gateway.orders.store.orders import OrderFilter
from gateway.registry.rules.edits import Change, Piece
from gateway.registry.seams import ChangeFollower, SiteCorrection


class OrdersFollower(ChangeFollower):
    async def sites_moved(self, tx: Transaction, moves: Sequence[tuple[str, Piece]]) -> None:
        await order_sites.keep(tx.conn, [(code, p.period) for code, p in moves if p.old])

    async def sites_corrected(
        self, tx: Transaction, correction: SiteCorrection
    ) -> tuple[list[Change], list[Message]]:
        changed = correction.changed
        changes = await site_effects.review_orders(tx, correction.edits, correction.pieces)
        warnings = await site_effects.disown_readings(tx, correction.cups_before, changed)
        await roll_up.note_corrections(tx, changed)
        await site_effects.note_confirmed_cups(tx, changed)
        return changes, warnings

    async def metering_loaded(
        self, tx: Transaction, caller: Caller, *, dry_run: bool
    ) -> list[VerdictChange]:
        return await verdicts.revise_touched(tx, caller, dry_run=dry_run)

    async def programme_received(
        self, tx: Transaction, unit: str, window: Period
    ) -> dict[int, Period]:
        found = await orders.search(tx.conn, OrderFilter(window, unit=unit))
        return {o.id: o.served for o in found if o.served and isinstance(o.duty, Reduce)}

    async def unavailability_changed(
        self, tx: Transaction, unit: str, period: Period, until: datetime
    ) -> list[int]:
        found = await orders.search(tx.conn, OrderFilter(period, unit=unit, status=Status.ISSUED))
        affected = [order.id for order in found if order.period.start < until]
        await verifications.mark_due(tx.conn, affected)
        return affected


async def touch(tx: Transaction, found: Sequence[Order]) -> None:
    """Log a change in what these orders rest on, for `verdicts.revise_touched` to take."""
    sites = await orders.sites(tx.conn, [order.id for order in found])
    changes = {order.period: sites[order.id].keys() or None for order in found}
    await metering_changes.note(tx.conn, changes, [Consumer.VERDICTS])
