"""What the Now page shows. Viewers share each reading, and a provider gets its own part of it."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from functools import partial
from typing import TypeVar

from gateway.capacity.ordering import queue
from gateway.core.access import SYSTEM, Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Row
from gateway.core.errors import UnavailableError
from gateway.core.shared_reads import Pace, SharedRead
from gateway.interruptibility.ordering import distributor_requests
from gateway.metering.rules.site_health import State
from gateway.metering.store import site_health
from gateway.monitoring import board, to_dos
from gateway.monitoring.rules import problems
from gateway.monitoring.rules.board import Board
from gateway.monitoring.rules.problems import ActiveAlarm, Group, Problem
from gateway.monitoring.store import history, situation
from gateway.monitoring.to_dos import ToDo
from gateway.registry import scope
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind

T = TypeVar("T")

CHARTED = timedelta(hours=2)  # of the past

_LIVE = Pace(patience_seconds=30, longest_rest_seconds=1, stale_seconds=5)
_TO_DOS = Pace(patience_seconds=2, keep_seconds=30)
_FLEET = Pace(patience_seconds=0.1)  # a large fleet must hold up no page
_SITE_KEEPERS = (Role.PROVIDER, Role.METERING, Role.ADMIN, Role.AUDITOR)


@dataclass(frozen=True, slots=True)
class Situation:
    board: Board
    history: Sequence[history.Point]
    problems: Sequence[Group]  # the worst first
    is_whole: bool  # or else some problems may be missing, since their reading is not ready
    providers: dict[str, Row]  # with their contacts
    site_states: Counter[State] | None
    outlook: queue.Outlook | None


@dataclass(frozen=True, slots=True)
class _Live:
    board: Board
    alarms: Sequence[ActiveAlarm]
    requests: Sequence[Row]  # distributors', that await an answer
    providers: dict[str, Row]
    _problems: dict[str | None, list[Group]] = field(default_factory=dict)

    def problems(self, provider: str | None) -> list[Group]:
        if provider not in self._problems:
            found = problems.find(self.board, self.alarms, provider)
            found += [
                Problem(ToDo.DISTRIBUTOR, str(asked["id"]), True, record=asked)
                for asked in (() if provider else self.requests)
            ]
            self._problems[provider] = problems.grouped(found)
        return self._problems[provider]


class Watch:
    """One for each process that serves the console."""

    def __init__(self, gateway: Gateway) -> None:
        def shared(load: Callable[[Gateway], Awaitable[T]], pace: Pace) -> SharedRead[T]:
            return SharedRead(partial(load, gateway), pace)

        self._gateway = gateway
        self._live = shared(_read_live, _LIVE)
        self._sites = shared(_count_sites, _FLEET)
        self._available = shared(queue.available, _FLEET)
        self._to_dos = {r: shared(partial(_read_to_dos, r), _TO_DOS) for r in to_dos.SOURCES}

    async def read(self, caller: Caller, *, at_once: bool) -> Situation:
        """With `at_once`, it shows every action so far. Without, it may be a moment behind."""
        scope.require_reader(caller)
        provider = caller.provider
        async with self._gateway.connection() as conn:
            mark = await situation.changes_mark(conn)
        sources = [self._to_dos[role] for role in to_dos.sources_for(caller.role)]
        live, sites, available, pending = await asyncio.gather(
            self._live.get(mark, at_once=at_once),
            self._sites.get(),
            self._available.get(),
            asyncio.gather(*(source.get(mark, at_once=at_once) for source in sources)),
        )
        if live is None:
            raise UnavailableError("database_unavailable.page")

        seen, past = live.board.seen_by(provider), []
        if seen.shifts:
            async with self._gateway.connection() as conn:
                past = await history.since(conn, seen.now - CHARTED, provider)
        groups = [*live.problems(provider)]
        groups += [group for each in pending if each for group in each.get(provider, ())]
        states = None if sites is None else sites.get(provider, Counter())
        is_whole = None not in pending
        if caller.role in _SITE_KEEPERS:
            is_whole &= states is not None
            if states and (unwell := states.total() - states[State.OK]):
                groups += problems.grouped([Problem(ToDo.SITES_UNWELL, "", count=unwell)])
        groups.sort(key=lambda group: group.rank)
        outlook = available.outlook(provider) if available else None
        return Situation(seen, past, groups, is_whole, live.providers, states, outlook)


async def _read_live(gateway: Gateway) -> _Live:
    async with gateway.read() as tx:
        shifts, alarms = await board.read(tx), await situation.active_alarms(tx.conn)
        codes = {each.order.provider for shift in shifts.shifts for each in shift.orders}
        codes |= {alarm.provider for alarm in alarms if alarm.provider}
        providers = await versions.valid_at(tx.conn, Kind.PROVIDER, list(codes), tx.now)
        requests = await distributor_requests.awaiting_answer(tx, SYSTEM)
    return _Live(shifts, alarms, requests, providers)


async def _read_to_dos(role: Role | None, gateway: Gateway) -> dict[str | None, list[Group]]:
    """Return a role's to-dos by provider, and all of them under None."""
    found: dict[str | None, list[Problem]] = defaultdict(list, {None: []})
    async for problem in to_dos.SOURCES[role](gateway):
        for viewer in {None, problem.provider}:
            found[viewer].append(problem)
    return {viewer: problems.grouped(own) for viewer, own in found.items()}


async def _count_sites(gateway: Gateway) -> dict[str | None, Counter[State]]:
    """Count the sites in each state by provider, and all of them under None."""
    counts: dict[str | None, Counter[State]] = defaultdict(Counter)
    async with gateway.read() as tx:
        for provider, state, count in await site_health.counts_by_provider(tx.conn, tx.now):
            counts[provider][state] += count
            counts[None][state] += count
    return counts


async def pmax_kw(
    gateway: Gateway, caller: Caller, activation_ids: Sequence[int]
) -> dict[int, Decimal]:
    scope.require_reader(caller)
    async with gateway.connection() as conn:
        return await situation.pmax_kw(conn, activation_ids, caller.provider)
