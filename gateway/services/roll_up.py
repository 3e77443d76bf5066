"""Turning readings into each site's energy per quarter-hour, once the quarter-hour has ended."""

from datetime import datetime

from gateway.rules import telemetry
from gateway.rules.periods import QUARTER, Period
from gateway.services.context import Gateway
from gateway.store import clock, quarter_hours, readings, verifications
from gateway.store.database import Lock


async def gather(gateway: Gateway) -> tuple[datetime, bool]:
    """Batch what is dirty. Give the time up to which that was done, and whether there is any."""
    async with gateway.connection() as conn:
        now = await clock.now(conn)
        if not await quarter_hours.has_closed(conn, now):
            return now, False
    async with gateway.write(Lock.ROLL_UP) as tx:
        await quarter_hours.gather_closed(tx.conn, now)
    return now, True


async def next_batch(gateway: Gateway, *, ordered: bool) -> bool:
    """Roll up one batch of sites, and say whether there was one."""
    async with gateway.write(Lock.ROLL_UP) as tx:
        batch = await quarter_hours.claim_batch(tx.conn, ordered=ordered)
        if batch is None:
            return False
        quarter, site_ids = batch
        found = await readings.around(
            tx.conn, site_ids, quarter, telemetry.reach(gateway.parameters)
        )
        energies = {
            site_id: telemetry.measure(site_readings, contracted_kw, gateway.parameters)
            for site_id, (site_readings, contracted_kw) in found.items()
        }
        if changed := await quarter_hours.put(tx.conn, quarter, energies):
            await verifications.mark_touched(tx.conn, Period(quarter, quarter + QUARTER), changed)
    return True
