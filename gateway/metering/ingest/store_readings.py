"""Where every live reading is checked and stored, whichever transport brought it.

Acknowledge a message only after `store_batch` has returned. The SQL is in `store/readings.py`.
"""

import time
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from operator import itemgetter

from gateway.core import metrics
from gateway.core.context import Gateway, Transaction
from gateway.core.periods import HOUR, Period, floor
from gateway.metering.ingest import rejections, repeats
from gateway.metering.ingest.repeats import Conflicts
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.throttle import Throttle
from gateway.metering.rules import plausibility
from gateway.metering.rules.meter_readings import MeterReading
from gateway.metering.rules.readings import (
    Envelope,
    Item,
    Reading,
    Reason,
    Record,
    Refused,
    RefusedItem,
    Sender,
    Window,
)
from gateway.metering.store import (
    arrivals,
    energy,
    meter_readings,
    packing,
    quarter_hours,
    readings,
)
from gateway.metering.store.readings import ReadingRow
from gateway.registry.rules.records import Party

_QUARTER_SECONDS = 900
_AGES_SAMPLED = 32
_COPY_LEAST = 50  # readings, below which its round trips cost more than it saves
_WARY_SECONDS = 2  # repeats come in runs, and each would waste a copy
_EDGE = timedelta(seconds=1)  # a reading exactly in reach still counts
# Looking up a member of an enum costs as much as a call.
_SITE, _PROVIDER = Party.SITE, Party.PROVIDER
_REJECTED = metrics.counter_by(
    "relevo_rejections", "Everything set aside, by reason.", "reason", Reason
)


class ReadingsListener(ABC):
    """The seam for what reads raw readings, and so cannot wait for a quarter-hour's roll-up."""

    @abstractmethod
    async def readings_stored(
        self, tx: Transaction, sites_by_quarter: Mapping[datetime, set[int]], reached: Period
    ) -> None:
        """Note that new readings bear on these sites' quarter-hours, within `reached`."""


@dataclass(slots=True)
class IngestResult:
    """What became of a batch's items. A repeat was already stored."""

    stored: int = 0
    repeated: int = 0
    refused: list[RefusedItem] = field(default_factory=list)


@dataclass(slots=True)
class _Accepted:
    readings: list[ReadingRow] = field(default_factory=list)
    records: list[tuple[int, MeterReading]] = field(default_factory=list)
    relayed: set[int] = field(default_factory=set)  # the sites that a provider spoke for


async def store_batch(
    gateway: Gateway,
    envelopes: Sequence[Envelope],
    directory: SiteDirectory,
    arrived: float | None = None,
    throttle: Throttle | None = None,
    *,
    ahead: bool = False,
) -> IngestResult:
    """Commit every item: as data, or as a rejection with its reason.

    `arrived` is when the batch began to wait, by `time.monotonic`, if that was before this call.
    A `throttle` bounds how many of each sender's rejections are listed.
    Items stored `ahead` of their turn will come again, and are only then set aside.
    """
    arrived = arrived or time.monotonic()
    result, accepted = IngestResult(), _Accepted()
    async with gateway.write() as tx:
        began = time.monotonic()
        await _look_up(tx, envelopes, directory)
        window = Window.at(tx.now, gateway.raw_retention)
        for envelope in envelopes:
            for index, item in enumerate(envelope.items):
                if refusal := _accept(item, envelope.sender, window, directory, accepted):
                    result.refused.append((envelope, index, refusal))

        given = len(accepted.readings) + len(accepted.records) + len(result.refused)
        result.stored, conflicts = await _store_items(tx, accepted, directory)
        if conflicts:
            result.refused = _with_conflicts(envelopes, result.refused, conflicts, directory)
        result.repeated = given - result.stored - len(result.refused)
        if ahead:
            result = IngestResult(result.stored)
        if result.refused:
            await rejections.set_aside(tx, result.refused, directory, throttle)

    _count_in_metrics(result)
    committed = time.monotonic()
    if accepted.readings or accepted.records:
        metrics.INGEST_LAG.observe(committed - arrived)
    if accepted.readings:
        age_seconds = (tx.now - _median_ts(accepted.readings)).total_seconds() + committed - began
        metrics.READING_AGE.observe(max(age_seconds, 0))
    return result


async def _look_up(
    tx: Transaction, envelopes: Sequence[Envelope], directory: SiteDirectory
) -> None:
    """Have the directory learn the batch's sites."""
    codes: set[str] = set()
    named: set[str] = set()
    for sender, _, items in envelopes:
        if sender and sender.party is _SITE:
            codes.add(sender.code)
        else:
            named.update(item.site for item in items if item.site)
    codes |= named
    await directory.learn(tx, codes, named)
    if codes:
        await directory.learn_ranges(tx, codes)


def _accept(
    item: Item, sender: Sender | None, window: Window, directory: SiteDirectory, accepted: _Accepted
) -> Refused | None:
    if isinstance(item, Reading):
        named, ts, p_kw, q_kvar, e_kwh, gen_kw = item
        site = _site_id(named, ts, sender, directory)
        if not isinstance(site, int):
            return site
        if not window.oldest <= ts <= window.newest:
            return window.refusal("ts", ts)
        most_kw = directory.most_kw[site]
        if (gen_kw or (p_kw and not -most_kw <= p_kw <= most_kw)) and (
            refusal := plausibility.reading_out_of_range(item, most_kw)
        ):
            return refusal
        accepted.readings.append((ts, p_kw, q_kvar, e_kwh, gen_kw, site))
        if sender and sender.party is _PROVIDER:
            accepted.relayed.add(site)
        return None
    if isinstance(item, Record):
        return _accept_record(item, sender, window, directory, accepted)
    return item


def _accept_record(
    record: Record,
    sender: Sender | None,
    window: Window,
    directory: SiteDirectory,
    accepted: _Accepted,
) -> Refused | None:
    period = record.reading.period
    site = _site_id(record.site, period.start, sender, directory)
    if isinstance(site, Refused):
        return site
    refusal = window.refusal("start", period.start) or window.refusal("end", period.end)
    refusal = refusal or plausibility.record_out_of_range(record.reading, directory.most_kw[site])
    if not refusal:
        accepted.records.append((site, record.reading))
        if sender and sender.party is _PROVIDER:
            accepted.relayed.add(site)
    return refusal


def _site_id(
    named: str | None, at: datetime, sender: Sender | None, directory: SiteDirectory
) -> int | Refused:
    if sender and sender.party is _SITE:
        if named is not None and named != sender.code:
            return _unknown_site("ingest.not_own_site", sender=sender.code)
        named = sender.code
        if directory.was_anothers(named, at):
            return _unknown_site("ingest.another_providers", named=named)
    elif named is None:
        return Refused.because(Reason.MALFORMED, "ingest.site_missing")
    elif sender and not directory.holds(sender.code, named, at):
        return _unknown_site("ingest.site_not_held", provider=sender.code, site=repr(named[:64]))
    return directory.ids.get(named) or _unknown_site("ingest.no_such_site", site=repr(named[:64]))


def _unknown_site(code: str, /, **arguments: object) -> Refused:
    return Refused.because(Reason.UNKNOWN_SITE, code, **arguments)


async def _store_items(
    tx: Transaction, accepted: _Accepted, directory: SiteDirectory
) -> tuple[int, Conflicts]:
    """Count the items that added something, and return those that conflict with earlier ones."""
    stored = 0
    conflicts: Conflicts = {}
    if accepted.readings:
        stored, conflicts = await _store_readings(tx, accepted, directory)
        reach = directory.reach
        times = [row[0] for row in accepted.readings]
        first, last = min(times), max(times)
        dirty = _dirty_quarters(accepted.readings, first, last, reach.total_seconds())
        await quarter_hours.mark_dirty(tx.conn, dirty)
        reached = Period(first - reach - _EDGE, last + reach + _EDGE)
        for listener in tx.gateway.each(ReadingsListener):
            await listener.readings_stored(tx, dirty, reached)
    if accepted.records:
        records, contradicting = await repeats.sift_records(tx.conn, accepted.records)
        conflicts |= contradicting
        if records:
            stored += await _store_records(tx, records)
            await arrivals.add_records(tx.conn, records, accepted.relayed, tx.now)
    return stored, conflicts


async def _store_readings(
    tx: Transaction, accepted: _Accepted, directory: SiteDirectory
) -> tuple[int, Conflicts]:
    rows = accepted.readings
    # In one order, so that two writers never deadlock; the first stays first.
    rows.sort(key=itemgetter(0))
    oldest = rows[0][0]
    rows.sort(key=itemgetter(5))
    late: list[ReadingRow] = []
    if swept := await packing.hold(tx.conn, oldest):
        rows, late = swept.split_late(rows)
    expects_new = time.monotonic() - directory.repeated_at > _WARY_SECONDS
    stored = 0
    conflicts: Conflicts = {}
    if (
        expects_new
        and len(rows) >= _COPY_LEAST
        and await readings.add_if_all_new(tx.conn, rows, accepted.relayed, tx.now)
    ):
        stored, rows = len(rows), []
    for some, is_late in ((rows, False), (late, True)):
        if not some:
            continue
        added = await readings.add(tx.conn, some, accepted.relayed, tx.now, late=is_late)
        stored += added
        if added < len(some):
            if not is_late:
                directory.repeated_at = time.monotonic()
            filled, contradicting = await repeats.merge_readings(tx.conn, some, late=is_late)
            stored += filled
            conflicts |= contradicting
    return stored, conflicts


def _with_conflicts(
    envelopes: Sequence[Envelope],
    refused: Sequence[RefusedItem],
    conflicts: Conflicts,
    directory: SiteDirectory,
) -> list[RefusedItem]:
    """Find the items that conflict, and return them among the other refusals, in order."""
    earlier = {(id(envelope), index): refusal for envelope, index, refusal in refused}
    merged = []
    for envelope in envelopes:
        for index, item in enumerate(envelope.items):
            refusal = earlier.get((id(envelope), index))
            if refusal is None and isinstance(item, Reading | Record):
                site_id = directory.ids[envelope.claimed_site(index) or ""]
                row = (*item[1:], site_id) if isinstance(item, Reading) else (site_id, item.reading)
                refusal = conflicts.get(row)
            if refusal:
                merged.append((envelope, index, refusal))
    return merged


def _dirty_quarters(
    rows: Sequence[ReadingRow], first: datetime, last: datetime, reach_seconds: float
) -> dict[datetime, set[int]]:
    """Return the sites to roll up in each quarter-hour. Near a boundary, both sides count."""
    quarters = _quarters_near(first, reach_seconds)
    sites_by_quarter: dict[int, set[int]] = defaultdict(set)
    if quarters == _quarters_near(last, reach_seconds):  # and so for all between
        for quarter in quarters:
            sites_by_quarter[quarter] = {row[5] for row in rows}
    else:
        for row in rows:
            for quarter in _quarters_near(row[0], reach_seconds):
                sites_by_quarter[quarter].add(row[5])
    return {
        datetime.fromtimestamp(q * _QUARTER_SECONDS, UTC): ids
        for q, ids in sites_by_quarter.items()
    }


def _quarters_near(ts: datetime, reach_seconds: float) -> range:
    seconds = ts.timestamp()
    first = -int((reach_seconds - seconds) // _QUARTER_SECONDS) - 1
    return range(first, int((seconds + reach_seconds) // _QUARTER_SECONDS) + 1)


async def _store_records(tx: Transaction, records: list[tuple[int, MeterReading]]) -> int:
    records.sort(key=lambda record: (record[0], record[1].period))
    stored = await meter_readings.add_records(tx.conn, records, tx.now)
    if stored:
        by_hour = defaultdict(set)
        for site_id, record in records:
            by_hour[floor(record.period.start, HOUR)].add(site_id)
        await energy.recount_records(tx.conn, {Period(h, h + HOUR): by_hour[h] for h in by_hour})
    return stored


def _median_ts(rows: Sequence[ReadingRow]) -> datetime:
    """Return the median time of an even sample, which costs the same for any batch."""
    sample = sorted(row[0] for row in rows[:: len(rows) // _AGES_SAMPLED + 1])
    return sample[len(sample) // 2]


def _count_in_metrics(result: IngestResult) -> None:
    metrics.READINGS_STORED.inc(result.stored)
    metrics.READINGS_REPEATED.inc(result.repeated)
    for reason, count in Counter(refusal.reason for _, _, refusal in result.refused).items():
        _REJECTED.labels(reason).inc(count)
        if reason is not Reason.BAD_ACK:
            metrics.READINGS_REJECTED.inc(count)
