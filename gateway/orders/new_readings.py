"""What ingest does for orders, in the transaction that stores a batch of readings."""

from collections.abc import Mapping
from datetime import datetime

from gateway.core.context import Transaction
from gateway.core.periods import QUARTER, Period
from gateway.metering.ingest.store_readings import ReadingsListener
from gateway.metering.store import metering_changes
from gateway.metering.store.metering_changes import Consumer
from gateway.orders.store import orders


class InterruptionReadings(ReadingsListener):
    """Marks interruptions for another verdict as soon as readings come that bear on them."""

    async def readings_stored(
        self, tx: Transaction, sites_by_quarter: Mapping[datetime, set[int]], reached: Period
    ) -> None:
        quarters = Period(min(sites_by_quarter), max(sites_by_quarter) + QUARTER)
        if await orders.any_interruption(tx.conn, quarters):
            changes = {
                Period(max(start, reached.start), min(start + QUARTER, reached.end)): site_ids
                for start, site_ids in sites_by_quarter.items()
            }
            await metering_changes.note(tx.conn, changes, [Consumer.RAW_VERDICTS])
