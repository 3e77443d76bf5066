"""Reading statements: the draft, each published version, their net, and a year at a glance."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import TypeVar

from gateway.activations.issuing import digest_of
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.core.periods import madrid
from gateway.core.store import working_days
from gateway.registry import scope
from gateway.settlement import invoices
from gateway.settlement.billing import Billing, calculate_statement
from gateway.settlement.rules.claims import are_open
from gateway.settlement.rules.lines import Line, differences, net, total_eur, totals_by_provider
from gateway.settlement.rules.money import ZERO_EUR
from gateway.settlement.rules.statements import (
    Blocker,
    Deadlines,
    Obstacle,
    Sections,
    SettlementPeriod,
    Stage,
    StatementDraft,
    deadlines,
)
from gateway.settlement.rules.views import (
    PeriodStatus,
    ProviderTotal,
    Review,
    StatementView,
    Version,
)
from gateway.settlement.store import claims, statements
from gateway.settlement.store.statements import Statement

_Shown = TypeVar("_Shown", bound=Version)


async def get(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, version: int | None = None
) -> StatementView:
    """Return the closed statement, else the latest advance, else the draft, which is version 0."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        published = await statements.of_periods(tx.conn, [period])
        if version:
            return await view(tx, caller, _numbered(period, published, version))
        if version is None and (current := in_force(published)):
            return await view(tx, caller, current)
        due = await deadlines_now(tx, period, published)
        return _draft_view(period, await calculate_statement(tx, period, caller.provider), due)


async def review(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, version: int | None = None
) -> Review:
    """Return a period's status, its statement net of resettlements, and its next step's lines."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        (status,) = await _statuses(tx, caller, [period])
        published = await statements.of_periods(tx.conn, [period])
        if version:
            return Review(status, await view(tx, caller, _numbered(period, published, version)))
        draft = await calculate_statement(tx, period, caller.provider)
        today = _draft_view(period, draft, status.deadlines)
        current, is_closed = in_force(published), status.status is Stage.CLOSED
        if is_closed:  # all that it has billed, with what is accrued or provisional today
            billed, last = await net_lines(tx, published, caller.provider), published[-1]
            whole, due = {**draft.sections, "lines": billed}, last.deadlines
            stands = as_published(preview(period, Stage.CLOSED, whole, due), caller, last)
        else:
            stands = await view(tx, caller, current) if current else today
        changes = differences(stands.lines, draft.lines)
        lacking = await invoices.blockers(tx, changes if is_closed else draft.lines)
    shown, obstacles = today if version == 0 else stands, draft.blockers + lacking
    if current is None or draft.withheld:  # lines that are not whole are not compared
        return Review(status, shown, today, None, [] if is_closed else obstacles)
    difference = preview(period, Stage.RESETTLEMENT, {"lines": changes}, current.deadlines)
    if is_closed:
        return Review(status, shown, today, difference, obstacles if changes else [])
    is_stale = any(differences(getattr(stands, name), now) for name, now in draft.sections.items())
    return Review(status, shown, today, difference, obstacles, is_stale)


async def period_status(gateway: Gateway, caller: Caller, period: SettlementPeriod) -> PeriodStatus:
    """Return a period's versions, its deadlines, its next step and what blocks that."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        (status,) = await _statuses(tx, caller, [period])
        if status.next_step == "close":
            draft = await calculate_statement(tx, period, caller.provider)
            status.blockers.extend(draft.blockers + await invoices.blockers(tx, draft.lines))
    return status


async def of_year(gateway: Gateway, caller: Caller, year: int) -> list[PeriodStatus]:
    """Return the status of each month and then of the year, with only the calendar's blockers."""
    scope.require_reader(caller)
    whole = SettlementPeriod.parse(f"{year:04}")
    async with gateway.read() as tx:
        return await _statuses(tx, caller, [*whole.months, whole])


async def resettlements(
    gateway: Gateway, caller: Caller, period: SettlementPeriod
) -> list[StatementView]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        published = await statements.of_periods(tx.conn, [period])
        return [await view(tx, caller, s) for s in published if s.stage is Stage.RESETTLEMENT]


async def net_lines(
    tx: Transaction, published: Sequence[Statement], provider: str | None = None
) -> list[Line]:
    """Return the lines of a period's statement in force, as its resettlements have left them."""
    return net(*await _published_lines(tx, published, provider))


async def to_resettle(tx: Transaction, closed: SettlementPeriod) -> list[Line]:
    """Return what a resettlement would bill today."""
    billed = await net_lines(tx, await statements.of_periods(tx.conn, [closed]))
    return differences(billed, (await calculate_statement(tx, closed)).lines)


async def reported_lines(
    tx: Transaction, period: SettlementPeriod, service: str
) -> tuple[Row, list[tuple[str, Line]]]:
    """Return which statement a report's amounts are from, and one service's lines by section.

    What is accrued or provisional was never billed, so it is today's.
    """
    published = await statements.of_periods(tx.conn, [period])
    sections = dict((await calculate_statement(tx, period, service=service)).sections)
    if current := in_force(published):
        sections["lines"], sections["resettled"] = await _published_lines(tx, published, None)
    summary = {
        "period": str(period),
        "made_at": tx.now,
        "status": current.stage if current else Stage.DRAFT,
        "version": len(published),
    }
    return summary, [
        (name, x) for name, own in sections.items() for x in own if x.service == service
    ]


def in_force(published: Sequence[Statement]) -> Statement | None:
    """Return a period's close, or else its latest advance."""
    return next((s for s in reversed(published) if s.stage is not Stage.RESETTLEMENT), None)


async def deadlines_now(
    tx: Transaction, period: SettlementPeriod, published: Sequence[Statement]
) -> Deadlines:
    """Return a period's deadlines. Once published, they hold whatever happens to the calendar."""
    if current := in_force(published):
        return current.deadlines
    return deadlines(period, await working_days.load(tx.conn), tx.settlement_settings)


def calendar_blockers(
    period: SettlementPeriod, published: Sequence[Statement], now: datetime
) -> list[Blocker]:
    """Say why it is too early for the next step: the advance, or else the close."""
    current, end = in_force(published), period.span.end
    if now < end:
        detail = Message("settlement.period_not_ended", period=period, end=madrid(end))
        return [Blocker(Obstacle.PERIOD_NOT_ENDED, detail, end)]
    if current and are_open(current.stage, current.deadlines, now):
        until = current.deadlines.claims_until
        detail = Message("settlement.claims_open", until=madrid(until), period=period)
        return [Blocker(Obstacle.CLAIMS_OPEN, detail, until)]
    return []


async def view(tx: Transaction, caller: Caller, statement: Statement) -> StatementView:
    """Show a published statement, with the lines that the caller may see."""
    sections = await statements.sections(tx.conn, [statement.id], caller.provider)
    shown = preview(statement.period, statement.stage, sections, statement.deadlines)
    return as_published(shown, caller, statement)


def preview(
    period: SettlementPeriod, stage: Stage, sections: Sections, due: Deadlines
) -> StatementView:
    """Show lines as the statement that they would make."""
    lines = sections.get("lines", [])
    return StatementView(
        *(str(period), period.span.start, period.span.end, due),
        digest_of([(x.provider, x.unit, x.concept, x.amount_eur) for x in lines]),
        [ProviderTotal(*each) for each in totals_by_provider(lines).items()],
        *(lines, sections.get("accrued", []), sections.get("exposure", [])),
        status=stage,
        total_eur=total_eur(lines),
    )


async def _published_lines(
    tx: Transaction, published: Sequence[Statement], provider: str | None
) -> tuple[Sequence[Line], Sequence[Line]]:
    """Return the lines of the statement in force, and those of its resettlements."""
    if (current := in_force(published)) is None:
        return [], []
    later = [each.id for each in published if each.version > current.version]
    own, resettled = [
        await statements.sections(tx.conn, ids, provider) for ids in ([current.id], later)
    ]
    return own.get("lines", []), resettled.get("lines", [])


def _draft_view(period: SettlementPeriod, draft: StatementDraft, due: Deadlines) -> StatementView:
    return replace(preview(period, Stage.DRAFT, draft.sections, due), withheld=draft.withheld)


def _numbered(period: SettlementPeriod, published: Sequence[Statement], version: int) -> Statement:
    if version > len(published):
        wanted = Message("settlement.version", period=period, version=version)
        raise scope.not_found("statement", wanted)
    return published[version - 1]


def as_published(shown: _Shown, caller: Caller, statement: Statement) -> _Shown:
    """Add who published it, and when. A provider is not told why, since that may name others."""
    return replace(
        shown,
        version=statement.version,
        published_at=statement.published_at,
        published_by=statement.published_by,
        reason=None if caller.provider else statement.reason,
    )


async def _statuses(
    tx: Transaction, caller: Caller, periods: Sequence[SettlementPeriod]
) -> list[PeriodStatus]:
    everything = await statements.of_periods(tx.conn, periods)
    totals = await statements.totals(tx.conn, [s.id for s in everything], caller.provider)
    open_claims = await claims.count_open(tx.conn, periods, caller.provider)
    served: set[SettlementPeriod] = set()
    for billing in tx.gateway.each(Billing):
        served |= await billing.periods_served(tx, periods, caller.provider)
    statuses = []
    for period in periods:
        published = [each for each in everything if each.period == period]
        stage = current.stage if (current := in_force(published)) else Stage.DRAFT
        due = await deadlines_now(tx, period, published)
        step, due_at = {
            Stage.DRAFT: ("advance", due.advance_by),
            Stage.ADVANCE: ("close", due.close_by),
        }.get(stage, (None, None))
        is_owed = current is not None or period in served
        versions = [
            as_published(Version(status=s.stage, total_eur=totals.get(s.id, ZERO_EUR)), caller, s)
            for s in published
        ]
        billed = [each.total_eur for each in versions if each.status is not Stage.ADVANCE]
        statuses.append(
            PeriodStatus(
                *(str(period), stage, due, step),
                has_awards=period in served,
                overdue=is_owed and due_at is not None and tx.now > due_at,
                open_claims=open_claims.get(str(period), 0),
                blockers=calendar_blockers(period, published, tx.now),
                versions=versions,
                billed_eur=sum(billed, ZERO_EUR) if billed else None,
            )
        )
    return statuses
