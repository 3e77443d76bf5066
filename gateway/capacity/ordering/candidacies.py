"""Which units may be tested, and the tests that they have had."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from gateway.capacity.ordering import store
from gateway.capacity.ordering.rules import candidacy
from gateway.capacity.ordering.rules.candidacy import Candidacy, Output, TrackRecord
from gateway.capacity.ordering.store import AttemptFilter
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.periods import Period, madrid_year
from gateway.orders.rules.verification import Direction
from gateway.registry import scope
from gateway.registry.rules.records import Unit
from gateway.registry.store import units
from gateway.registry.store.units import UnitFilter


async def candidates(
    gateway: Gateway, caller: Caller, page: Page, where: UnitFilter, due: bool | None
) -> list[Row]:
    """List units by code, each with why it may or may not be tested now."""
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    views: list[Row] = []
    batch = page  # it doubles while `due` leaves the page unfilled
    async with gateway.read() as tx:
        while len(views) < page.fetch:
            found = list(map(units.from_row, await units.search(tx.conn, batch, tx.now, where)))
            assessed = await assess(tx, found, tx.now)
            views += [
                _view(unit, assessed[unit.code], tx.now)
                for unit in found
                if due in (None, assessed[unit.code].is_due)
            ]
            if len(found) < batch.fetch:
                break
            batch = Page(found[-1].code, 2 * batch.limit)
    return views[: page.fetch]


async def tests(gateway: Gateway, caller: Caller, page: Page, where: AttemptFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        found = await store.search_tests(tx.conn, page, where)
        made = await store.attempts(tx.conn, list({row["unit"] for row in found}))
    numbers = {unit: candidacy.numbered(own) for unit, own in made.items()}
    return [
        row
        | {
            "attempt": numbers[row["unit"]].get(row["id"]),
            "direction": Direction.DELIVER if row["generator"] else Direction.REDUCE,
        }
        for row in found
    ]


async def assess(
    tx: Transaction, found: Sequence[Unit], start: datetime, activation_id: int | None = None
) -> dict[str, Candidacy]:
    """Assess units for a test from `start`. Orders of that activation are no earlier attempt."""
    codes, year = [unit.code for unit in found], candidacy.year_of(start)
    made = await store.attempts(tx.conn, codes)
    activated = await store.activated(tx.conn, codes, candidacy.watched_months(year))
    months = await _months(tx, found, year)
    assessed = {}
    for unit in found:
        earlier = [a for a in made[unit.code] if a.activation_id != activation_id]
        history = TrackRecord(earlier, unit.code in activated, months[unit.code])
        assessed[unit.code] = candidacy.assess(
            unit, history, start, tx.now, tx.order_settings, tx.settlement_settings
        )
    return assessed


async def _months(
    tx: Transaction, found: Sequence[Unit], year: int
) -> dict[str, dict[Period, Output]]:
    """Return generating units' output, from the last month back, until each has an idle run."""
    needed = {
        unit.code: candidacy.idle_months(unit.kind, tx.settlement_settings)
        for unit in found
        if unit.kind.is_tested_by_output
    }
    months: dict[str, dict[Period, Output]] = defaultdict(dict)
    idle = dict.fromkeys(needed, 0)
    for month in reversed(candidacy.ended_months(year, tx.now, max(needed.values(), default=0))):
        if undecided := [code for code in needed if idle[code] < needed[code]]:
            for code, each in (await store.output_in_month(tx.conn, undecided, month)).items():
                months[code][month] = each
                idle[code] = idle[code] + 1 if each is Output.NONE else 0
    return months


def _view(unit: Unit, assessed: Candidacy, now: datetime) -> Row:
    return {
        "unit": unit.code,
        "provider": unit.provider,
        "kind": unit.kind,
        "firm_kw": unit.firm_kw(now),
        "due": assessed.is_due,
        "reason": assessed.grounds,
        "detail": assessed.detail,
        "attempt": assessed.attempt,
        "notice_minutes": assessed.settings.notice_minutes,
        "duration_minutes": assessed.settings.min_duration_minutes,
        "test_by": madrid_year(candidacy.year_of(now)).end if assessed.is_due else None,
    }
