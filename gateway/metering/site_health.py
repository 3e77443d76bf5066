"""Surveying what sites have sent, and saying which are not working and why."""

from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import timedelta

from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Page, Row
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.metering.rules.site_health import HISTORY, HealthFacts, State, explain
from gateway.metering.store import arrivals, gaps, recalls, site_health
from gateway.metering.store.site_health import HealthFilter
from gateway.registry import scope

_REST = timedelta(seconds=0.5)
_REST_RATIO = 20  # a large fleet is surveyed less often, with more readings to each update
_FACTS = [field.name for field in fields(HealthFacts)]


async def survey(gateway: Gateway) -> None:
    async with gateway.write() as tx:
        if await chores.claim(tx.conn, Chore.SURVEY) and await arrivals.fold(tx.conn):
            await gaps.forget(tx.conn, tx.now - HISTORY)
            await recalls.forget(tx.conn, tx.now - HISTORY)
            await chores.finish(tx.conn, Chore.SURVEY, tx.now, _REST, _REST_RATIO)


async def get(gateway: Gateway, caller: Caller, code: str) -> Row:
    if found := await search(gateway, caller, Page(), HealthFilter(code=code), None):
        return found[0]
    raise scope.not_found("site", code)


async def search(
    gateway: Gateway,
    caller: Caller,
    page: Page,
    where: HealthFilter,
    states: Sequence[State] | None,
    *,
    by_state: bool = False,
) -> list[Row]:
    where = _visible(caller, where)
    async with gateway.read() as tx:
        found = await site_health.search(tx.conn, page, tx.now, where, states, by_state=by_state)
    return [_with_advice(row) for row in found]


async def counts(gateway: Gateway, caller: Caller, where: HealthFilter) -> Row:
    async with gateway.read() as tx:
        states = await site_health.counts(tx.conn, tx.now, _visible(caller, where))
    return {"total": sum(states.values()), "states": states}


async def search_gaps(
    gateway: Gateway, caller: Caller, code: str, page: Page, window: Period
) -> list[Row]:
    found: list[Row] = []
    async with gateway.read() as tx:
        site = await scope.site(tx, caller, code)
        for period in site.within(window):
            found += await gaps.search(tx.conn, page, site.id, period)
    return found[: page.fetch]


def _visible(caller: Caller, where: HealthFilter) -> HealthFilter:
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    if caller.site is None:
        return where
    return replace(where, code=caller.site if where.code in (None, caller.site) else "")


def _with_advice(row: Row) -> Row:
    """Return a site's health with its stored messages read, and with what to check."""
    for rejection in row["rejections"]:
        rejection["detail"] = Message.from_json(rejection["detail"])
    fault = row[State.DEVICE_FAULT] and Message.from_json(row[State.DEVICE_FAULT])
    latest = row["rejections"][0]["detail"] if row["rejections"] else None
    known: Row = row | {"device_fault": fault, "last_rejection": latest}
    detail = explain(HealthFacts(**{name: known[name] for name in _FACTS}))
    return row | {State.DEVICE_FAULT.value: fault, "detail": detail}
