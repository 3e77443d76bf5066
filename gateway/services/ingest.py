"""Storing what the field sends, a batch at a time. Acknowledge only after `store` has returned."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from operator import itemgetter
from typing import NamedTuple

from adapters.mqtt.payloads import excerpts
from gateway.rules import telemetry
from gateway.rules.metering import MeterReading
from gateway.rules.periods import Period
from gateway.rules.readings import (
    Ack,
    Item,
    Party,
    Reading,
    Reason,
    Record,
    Refused,
    Sender,
    Window,
)
from gateway.rules.registry import is_code
from gateway.services import metrics
from gateway.services.context import Gateway, Transaction
from gateway.services.site_directory import SiteDirectory
from gateway.store import arrivals, books, metering, quarter_hours, readings, sites, verifications
from gateway.store.readings import ReadingRow, Rejection

_QUARTER_SECONDS = 900
_AGES_SAMPLED = 32


class Envelope(NamedTuple):
    sender: Sender | None  # None for the gateway's own staff and pollers, who may name any site
    payload: bytes
    items: Sequence[Item]


@dataclass(slots=True)
class Outcome:
    stored: int = 0
    repeated: int = 0
    refused: list[tuple[Envelope, int, Refused]] = field(default_factory=list)  # with its index


@dataclass(slots=True)
class _Sorted:
    readings: list[ReadingRow] = field(default_factory=list)
    records: list[tuple[int, MeterReading]] = field(default_factory=list)
    acks: list[tuple[str, int]] = field(default_factory=list)
    relayed: set[int] = field(default_factory=set)  # the sites that a provider spoke for


async def store(
    gateway: Gateway,
    envelopes: Sequence[Envelope],
    directory: SiteDirectory,
    arrived: float | None = None,
) -> Outcome:
    """Commit every item: as data, or as a rejection with its reason.

    `arrived` is when the batch began to wait, by `time.monotonic`, if that was before this call.
    """
    arrived = arrived or time.monotonic()
    outcome, accepted = Outcome(), _Sorted()
    async with gateway.write() as tx:
        began = time.monotonic()
        revisions = await _look_up(tx, envelopes, directory)
        window = Window.at(tx.now, gateway.raw_retention)
        for envelope in envelopes:
            for index, item in enumerate(envelope.items):
                if refusal := _accept(
                    item, envelope.sender, window, directory, revisions, accepted
                ):
                    outcome.refused.append((envelope, index, refusal))

        if accepted.readings:
            # In one order, so that two writers never wait for each other; the first stays first.
            accepted.readings.sort(key=itemgetter(5, 0))
            outcome.stored += await readings.add(
                tx.conn, accepted.readings, accepted.relayed, tx.now
            )
            reach_seconds = telemetry.reach(gateway.parameters).total_seconds()
            await quarter_hours.mark_dirty(tx.conn, _dirty(accepted.readings, reach_seconds))
        if accepted.records:
            outcome.stored += await _store_records(tx, accepted.records)
            await arrivals.add_records(tx.conn, accepted.records, accepted.relayed, tx.now)
        if accepted.acks:
            await books.add_acks(tx.conn, accepted.acks, tx.now)
        if outcome.refused:
            await _set_aside(tx, await _rejections(tx, outcome, directory), directory)

    outcome.repeated = len(accepted.readings) + len(accepted.records) - outcome.stored
    _count(outcome)
    committed = time.monotonic()
    if accepted.readings or accepted.records:
        metrics.INGEST_LAG.observe(committed - arrived)
    if accepted.readings:
        age_seconds = (tx.now - _median_ts(accepted.readings)).total_seconds() + committed - began
        metrics.READING_AGE.observe(max(age_seconds, 0))
    return outcome


async def _look_up(
    tx: Transaction, envelopes: Sequence[Envelope], directory: SiteDirectory
) -> dict[str, int]:
    """Teach the directory the batch's sites. Give the book revision of each that acknowledges."""
    codes: set[str] = set()
    named: set[str] = set()
    acknowledging = set()
    for sender, _, items in envelopes:
        if sender and items and type(items[0]) is Ack:
            acknowledging.add(sender.code)
        elif sender and sender.party is Party.SITE:
            codes.add(sender.code)
        else:
            named.update(item.site for item in items if not isinstance(item, Ack) and item.site)
    await directory.learn(tx, codes | named, named)
    return await books.revisions(tx.conn, list(acknowledging)) if acknowledging else {}


def _accept(
    item: Item,
    sender: Sender | None,
    window: Window,
    directory: SiteDirectory,
    revisions: dict[str, int],
    accepted: _Sorted,
) -> Refused | None:
    if isinstance(item, Reading):
        site = _site_id(item.site, item.ts, sender, directory)
        refusal = site if isinstance(site, Refused) else window.refusal("ts", item.ts)
        if isinstance(site, int) and not refusal:
            accepted.readings.append((*item[1:], site))
            if sender and sender.party is Party.PROVIDER:
                accepted.relayed.add(site)
        return refusal
    if isinstance(item, Record):
        period = item.reading.period
        site = _site_id(item.site, period.start, sender, directory)
        if isinstance(site, Refused):
            return site
        refusal = window.refusal("start", period.start) or window.refusal("end", period.end)
        if not refusal:
            accepted.records.append((site, item.reading))
            if sender and sender.party is Party.PROVIDER:
                accepted.relayed.add(site)
        return refusal
    if isinstance(item, Ack):
        assert sender is not None
        latest = revisions.get(sender.code, 0)
        if item.revision > latest:
            detail = f"revision is {item.revision}, but the book's latest is {latest}."
            return Refused(Reason.BAD_ACK, detail)
        accepted.acks.append((sender.code, item.revision))
        return None
    return item


def _site_id(
    named: str | None, at: datetime, sender: Sender | None, directory: SiteDirectory
) -> int | Refused:
    if sender and sender.party is Party.SITE:
        if named not in (None, sender.code):
            return Refused(
                Reason.UNKNOWN_SITE, f"site is not {sender.code}. A site sends only its own."
            )
        named = sender.code
        if directory.was_anothers(named, at):
            return Refused(Reason.UNKNOWN_SITE, f"{named} was another provider's at that time.")
    elif named is None:
        return Refused(Reason.MALFORMED, "site is missing. Name the site of each item.")
    elif sender and not directory.holds(sender.code, named, at):
        detail = f"{sender.code} has no site {named[:64]!r} at that time. Check or register it."
        return Refused(Reason.UNKNOWN_SITE, detail)
    return directory.ids.get(named) or Refused(
        Reason.UNKNOWN_SITE, f"There is no site {named[:64]!r}. Check its code, or register it."
    )


def _dirty(rows: Sequence[ReadingRow], reach_seconds: float) -> dict[datetime, set[int]]:
    """A reading near a boundary dirties the quarter-hours on both sides."""
    sites_by_quarter: dict[int, set[int]] = defaultdict(set)
    for row in rows:
        seconds = row[0].timestamp()
        first = -int((reach_seconds - seconds) // _QUARTER_SECONDS) - 1
        for quarter in range(first, int((seconds + reach_seconds) // _QUARTER_SECONDS) + 1):
            sites_by_quarter[quarter].add(row[5])
    return {
        datetime.fromtimestamp(q * _QUARTER_SECONDS, UTC): ids
        for q, ids in sites_by_quarter.items()
    }


async def _store_records(tx: Transaction, records: list[tuple[int, MeterReading]]) -> int:
    records.sort(key=lambda record: (record[0], record[1].period))
    stored = await metering.add_records(tx.conn, records, tx.now)
    if stored:
        span = Period(
            min(r.period.start for _, r in records), max(r.period.end for _, r in records)
        )
        await verifications.mark_touched(tx.conn, span, list({site for site, _ in records}))
    return stored


async def _set_aside(
    tx: Transaction, rejections: list[Rejection], directory: SiteDirectory
) -> None:
    await readings.add_rejections(tx.conn, rejections, tx.now)
    codes = {r.site for r in rejections if r.site and r.reason != Reason.BAD_ACK}
    if site_ids := [directory.ids[code] for code in codes if code in directory.ids]:
        await arrivals.add_rejections(tx.conn, site_ids, tx.now)


async def _rejections(
    tx: Transaction, outcome: Outcome, directory: SiteDirectory
) -> list[Rejection]:
    """File each refusal where its provider can see it, and never under another provider's site."""
    claimed = [_claimed_site(envelope, index) for envelope, index, _ in outcome.refused]
    codes = {code for code in claimed if code}
    await directory.learn(tx, codes, codes)
    texts: dict[int, list[str]] = {}
    rejections = []
    for (envelope, index, refusal), site in zip(outcome.refused, claimed, strict=True):
        if id(envelope) not in texts:
            texts[id(envelope)] = excerpts(envelope.payload, len(envelope.items))
        sender = envelope.sender
        holder = sites.holder(directory.holdings.get(site or "", ()), tx.now)
        provider = sender.code if sender and sender.party is Party.PROVIDER else holder
        rejections.append(
            Rejection(
                sender.code if sender else "relevo.gateway",
                provider,
                site if site and is_code(site) and holder in (provider, None) else None,
                refusal.reason,
                _storable(refusal.detail),
                _storable(texts[id(envelope)][index]),
            )
        )
    return rejections


def _claimed_site(envelope: Envelope, index: int) -> str | None:
    if envelope.sender and envelope.sender.party is Party.SITE:
        return envelope.sender.code
    return getattr(envelope.items[index], "site", None)


def _storable(text: str) -> str:
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def _median_ts(rows: Sequence[ReadingRow]) -> datetime:
    """Of an even sample, so that it costs the same for a batch of any size."""
    sample = sorted(row[0] for row in rows[:: len(rows) // _AGES_SAMPLED + 1])
    return sample[len(sample) // 2]


def _count(outcome: Outcome) -> None:
    metrics.READINGS_STORED.inc(outcome.stored)
    metrics.READINGS_REPEATED.inc(outcome.repeated)
    for reason, count in Counter(refusal.reason for _, _, refusal in outcome.refused).items():
        metrics.REJECTIONS.labels(reason).inc(count)
        if reason is not Reason.BAD_ACK:
            metrics.READINGS_REJECTED.inc(count)
