"""Telemetry over HTTP, and reading what sites have sent and consumed."""

import asyncio
import time
from datetime import datetime
from operator import itemgetter

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Page, Row
from gateway.core.periods import HOUR, QUARTER, Period, floor
from gateway.metering import withholding
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.store_readings import IngestResult, store_batch
from gateway.metering.ingest.telemetry_json import decode_telemetry
from gateway.metering.ingest.throttle import Throttle
from gateway.metering.rules.meter_readings import Consumption, Energy, Source
from gateway.metering.rules.readings import Envelope, Reason, Sender
from gateway.metering.store import energy, readings
from gateway.metering.store import rejections as stored_rejections
from gateway.registry import scope
from gateway.registry.rules.records import Party


async def receive(
    gateway: Gateway, caller: Caller, payload: bytes, throttle: Throttle
) -> IngestResult:
    caller.require(Role.PROVIDER, allow_site=True)
    sender = None
    if caller.site:
        sender = Sender(Party.SITE, caller.site)
    elif caller.provider:
        sender = Sender(Party.PROVIDER, caller.provider)
    items = await asyncio.to_thread(decode_telemetry, payload, strict=True)
    throttle.advance(time.monotonic())
    result = await store_batch(
        gateway, [Envelope(sender, payload, items)], SiteDirectory(), throttle=throttle
    )
    if due := throttle.notices(time.monotonic()):
        notices = [Envelope(each, b"", [notice]) for each, notice in due]
        await store_batch(gateway, notices, SiteDirectory())
    return result


async def search(
    gateway: Gateway, caller: Caller, code: str, page: Page, window: Period
) -> list[Row]:
    found: list[Row] = []
    async with gateway.read() as tx:
        site = await scope.site(tx, caller, code)
        for period in site.within(window):
            found += await readings.search(tx.conn, page, site.id, period)
    return sorted(found, key=itemgetter("ts"))[: page.fetch]


async def rejections(
    gateway: Gateway,
    caller: Caller,
    page: Page,
    window: Period,
    provider: str | None,
    site: str | None,
    reason: Reason | None,
) -> list[Row]:
    provider = scope.own_provider(caller, provider)
    async with gateway.read() as tx:
        return await stored_rejections.search(
            tx.conn, page, window, provider, caller.site or site, reason
        )


async def consumption(
    gateway: Gateway, caller: Caller, code: str, page: Page, window: Period
) -> list[Row]:
    """Return each quarter-hour of the window, known or not. A page follows its last item's end."""
    start = max(floor(window.start), floor(page.after or window.start))
    end = min(window.end, start + page.fetch * HOUR)
    async with gateway.read() as tx:
        site = await scope.site(tx, caller, code)
        if start >= end:
            return []
        known = (await energy.consumption(tx.conn, [site.id], [Period(start, end)]))[site.id]
        fiscal_in = await withholding.fiscal_periods(tx, caller, code)

    items: list[Row] = []
    while start < end and len(items) < page.fetch:
        period, figure = _item_from(start, window, known)
        is_fiscal = figure is not None and figure.source is Source.METER
        if not any(each.covers(period) for each in (fiscal_in if is_fiscal else site.periods)):
            figure = None
        items.append(
            {
                "start": period.start,
                "end": period.end,
                "kwh": figure and figure.kwh,
                "source": figure and figure.source,
                "estimated": bool(figure and figure.estimated),
            }
        )
        start = period.end
    return items


def _item_from(start: datetime, window: Period, known: Consumption) -> tuple[Period, Energy | None]:
    """Return the item at `start`: a whole hour, if a fiscal reading covers one in the window."""
    if start in known.hours and start + HOUR <= window.end:
        return Period(start, start + HOUR), known.hours[start]
    return Period(start, start + QUARTER), known.quarters.get(start)
