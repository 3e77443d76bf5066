"""Turning readings into each site's energy per quarter-hour, once the quarter-hour has ended."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta

from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Connection, Lock
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import QUARTER, Period
from gateway.core.store import clock
from gateway.metering.rules import telemetry
from gateway.metering.rules.telemetry import Measured
from gateway.metering.store import (
    dirty_quarters,
    metering_changes,
    output,
    quarter_hours,
    readings,
    site_ranges,
)
from gateway.metering.store.dirty_quarters import Dirty
from gateway.registry.rules.edits import Piece
from gateway.registry.seams import ChangeFollower

_MOST_SITES_UNHELD = 500  # so few are cheap to roll up again and again


async def merge_open(gateway: Gateway) -> None:
    """Make one mark of an open quarter-hour's many, so that its end finds little left to do."""
    async with gateway.connection() as conn:
        if not await dirty_quarters.has_many_open(conn, await clock.now(conn)):
            return
    async with gateway.write(Lock.ROLL_UP) as tx:
        await quarter_hours.mark_dirty(tx.conn, await dirty_quarters.claim_open(tx.conn, tx.now))


async def note_corrections(tx: Transaction, changed: Mapping[str, Sequence[Piece]]) -> None:
    """Judge sites' readings again where their past powers have been corrected."""
    kept = Period(tx.now - tx.gateway.raw_retention + QUARTER, tx.now)
    if spans := [
        (code, past, piece.differs_in("generation_kw"))
        for code, pieces in changed.items()
        for piece in pieces
        if piece.old
        and piece.new
        and piece.differs_in("contracted_kw", "generation_kw")
        and (past := piece.period.intersection(kept))
    ]:
        await quarter_hours.mark_again(tx.conn, spans)


async def _batch_dirty(gateway: Gateway, on_progress: Callable[[], None]) -> tuple[datetime, bool]:
    """Batch the dirty quarter-hours. Return up to when, and whether there are any.

    A long backlog is committed piece by piece, so that a restart never begins it again.
    """
    async with gateway.connection() as conn:
        state = await clock.state(conn)
        now = state["now"]
        # A sandbox that stands still would never get out of reach.
        settled = now - QUARTER - telemetry.reach(gateway.order_settings) * bool(state["speed"])
        if not await dirty_quarters.has_work(conn, now, settled):
            return now, False
    is_all = False
    while not is_all:
        async with gateway.write(Lock.ROLL_UP) as tx:
            dirty, is_all = await dirty_quarters.claim_closed(tx.conn, now)
            if dirty:
                await _batch_or_hold(tx.conn, dirty, settled)
        on_progress()
    async with gateway.write(Lock.ROLL_UP) as tx:
        released = await dirty_quarters.claim_released(tx.conn, settled)
        await dirty_quarters.add_batches(tx.conn, released, ordered=False)
    return now, True


async def catch_up(gateway: Gateway, on_progress: Callable[[], None]) -> tuple[datetime, bool]:
    """Roll up all that a verdict may rest on. Return the time, and whether other sites are left."""
    now, is_dirty = await _batch_dirty(gateway, on_progress)
    while is_dirty and await next_batch(gateway, ordered=True):
        on_progress()
    return now, is_dirty


async def next_batch(gateway: Gateway, *, ordered: bool) -> bool:
    """Roll up one batch of sites, and say whether there was one."""
    async with gateway.write(Lock.ROLL_UP) as tx:
        batch = await dirty_quarters.claim_batch(tx.conn, ordered=ordered)
        if batch is None:
            return False
        start, site_ids = batch
        quarter = Period(start, start + QUARTER)
        earlier = await quarter_hours.get(tx.conn, start, site_ids)
        figures: dict[int, Measured] = {}
        groups = await site_ranges.by_settings(tx.conn, gateway.order_settings, quarter, site_ids)
        for settings, group in groups.items():
            figures |= await _measure(tx.conn, group, quarter, settings, earlier)
        if changed := await quarter_hours.put(tx.conn, start, figures, earlier):
            await metering_changes.note(tx.conn, {quarter: changed})
        for follower in gateway.each(ChangeFollower):
            await follower.quarter_rolled_up(tx, start, site_ids)
    return True


async def _measure(
    conn: Connection,
    site_ids: Sequence[int],
    quarter: Period,
    settings: OrderSettings,
    earlier: Mapping[int, Measured],
) -> dict[int, Measured]:
    reach = telemetry.reach(settings)
    found = await readings.around(conn, site_ids, quarter, reach)
    delivered = await output.around(conn, list(found), quarter, reach)
    figures = {}
    for site_id, (series, highest_kw) in (found | delivered).items():
        figure = telemetry.measure(series, highest_kw, settings)
        if site_id in earlier:
            revise = telemetry.revise_output if site_id in delivered else telemetry.revise
            figure = revise(earlier[site_id], figure)
        figures[site_id] = figure
    return figures


async def _batch_or_hold(conn: Connection, dirty: Dirty, settled: datetime) -> None:
    """Batch ordered sites at once. Hold a crowd of others while live readings still dirty them.

    Quarter-hours up to `settled` are out of those readings' reach. A crowd in one of them is
    released at once, which merges it with the batches that already wait there.
    """
    under_order = await dirty_quarters.under_order(conn, dirty)
    ordered = {quarter: dirty[quarter] & sites for quarter, sites in under_order.items()}
    await dirty_quarters.add_batches(conn, ordered, ordered=True)

    held, few = await dirty_quarters.held(conn), {}
    for quarter, site_ids in dirty.items():
        others = site_ids.difference(ordered.get(quarter, ()))
        if len(others) > _MOST_SITES_UNHELD or (others and quarter in held):
            await dirty_quarters.hold(conn, quarter, others, max(quarter - settled, timedelta()))
        else:
            few[quarter] = others
    await dirty_quarters.add_batches(conn, few, ordered=False)
