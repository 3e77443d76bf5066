"""Items for a site and time that already has one: repeats, further fields, and conflicts."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection
from gateway.core.periods import Period, floor
from gateway.metering.rules import plausibility
from gateway.metering.rules.meter_readings import MeterReading
from gateway.metering.rules.plausibility import Values
from gateway.metering.rules.readings import Refused
from gateway.metering.store import meter_readings, readings
from gateway.metering.store.readings import ReadingRow

SiteRecord = tuple[int, MeterReading]
Conflicts = dict[ReadingRow | SiteRecord, Refused]


async def merge_readings(
    conn: Connection, rows: Sequence[ReadingRow], *, late: bool
) -> tuple[int, Conflicts]:
    """Fill stored readings' empty fields. Count the rows that did, and return those that conflict.

    Every row's site and time must be stored already.
    """
    filled: dict[tuple[int, datetime], Values] = {}
    count = 0
    conflicts: Conflicts = {}
    for row, stored in await readings.differing(conn, rows, late=late):
        key = (row[5], row[0])
        known = filled.get(key, stored)
        merged = plausibility.fill(known, row[1:5])
        if isinstance(merged, Refused):
            conflicts[row] = merged
        elif merged != known:
            filled[key] = merged
            count += 1
    if filled:
        await readings.fill(conn, filled, late=late)
    return count, conflicts


async def sift_records(
    conn: Connection, records: Sequence[SiteRecord]
) -> tuple[list[SiteRecord], Conflicts]:
    """Split records, in order of receipt, into those that may be stored and those that conflict."""
    known: dict[tuple[int, datetime], dict[Period, Decimal]] = defaultdict(dict)
    quarters = [(site_id, floor(record.period.start)) for site_id, record in records]
    for site_id, period, kwh in await meter_readings.records_in(conn, set(quarters)):
        known[site_id, floor(period.start)][period] = kwh
    sound = []
    conflicts: Conflicts = {}
    for quarter, (site_id, record) in zip(quarters, records, strict=True):
        if refusal := plausibility.record_conflict(record, known[quarter]):
            conflicts[site_id, record] = refusal
        else:
            known[quarter][record.period] = record.kwh
            sound.append((site_id, record))
    return sound, conflicts
