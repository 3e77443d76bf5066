"""Reading statements: the draft, each published version, their net, and a year at a glance."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from gateway.activations.issuing import digest_of
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row
from gateway.core.periods import madrid
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.store import working_days
from gateway.demand_service import Service
from gateway.registry import scope
from gateway.settlement import invoices
from gateway.settlement.drafts import calculate_statement
from gateway.settlement.rules import money
from gateway.settlement.rules.drafts import StatementDraft
from gateway.settlement.rules.money import Line
from gateway.settlement.rules.statements import (
    Blocker,
    Deadlines,
    Obstacle,
    SettlementPeriod,
    Stage,
    deadlines,
)
from gateway.settlement.store import claims, statements
from gateway.settlement.store.statements import Sections, Statement


@dataclass(frozen=True, slots=True)
class Review:
    """A period as one snapshot shows it. A version asked for by number is not compared."""

    standing: Row
    shown: Row
    today: Row | None = None  # what an advance or a close would publish
    difference: Row | None = None  # from the advance, or from all that was billed, to `today`
    obstacles: Sequence[Blocker] = ()  # to billing, besides the calendar's
    advance_is_stale: bool = False  # in any section, billed or not


async def get(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, version: int | None = None
) -> Row:
    """The closed statement, else the latest advance, else the draft. Version 0 is the draft."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        published = await statements.of_periods(tx.conn, [period])
        if version:
            return await view(tx, caller, _numbered(period, published, version))
        if version is None and (standing := in_force(published)):
            return await view(tx, caller, standing)
        due = await deadlines_now(tx, period, published, gateway.settlement_settings)
        reckoning = await calculate_statement(
            tx, period, gateway.settlement_settings, caller.provider
        )
    return _draft(period, reckoning, due)


async def get_net(gateway: Gateway, caller: Caller, period: SettlementPeriod) -> Row:
    """The same as `get`, with a closed period's resettlements worked in."""
    return (await review(gateway, caller, period, None)).shown


async def review(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, version: int | None
) -> Review:
    """What `get` and `standing` give, and what the next step would bill, reckoned once."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        (summary,) = await _summaries(tx, caller, [period], gateway.settlement_settings)
        published = await statements.of_periods(tx.conn, [period])
        if version:
            return Review(summary, await view(tx, caller, _numbered(period, published, version)))
        reckoning = await calculate_statement(
            tx, period, gateway.settlement_settings, caller.provider
        )
        today = _draft(period, reckoning, summary["deadlines"])
        standing = in_force(published)
        is_closed = standing is not None and standing.stage is Stage.CLOSED
        if is_closed:
            billed = await net_lines(tx, published, caller.provider)
            stands = _net(caller, published, billed, reckoning)
        else:
            stands = await view(tx, caller, standing) if standing else today
        changes = money.differences(stands["lines"], reckoning.lines)
        to_bill = changes if is_closed else reckoning.lines
        obstacles = reckoning.blockers + await invoices.blockers(
            tx, to_bill, gateway.settlement_settings
        )
    shown = today if version == 0 else stands
    if standing is None or reckoning.withheld:  # lines that are not whole are not compared
        return Review(summary, shown, today, None, [] if is_closed else obstacles)
    difference = unpublished(period, Stage.RESETTLEMENT, {"lines": changes}, standing.deadlines)
    if is_closed:
        return Review(summary, shown, today, difference, obstacles if changes else [])
    is_stale = any(money.differences(stands[name], today[name]) for name in reckoning.sections)
    return Review(summary, shown, today, difference, obstacles, is_stale)


async def standing(gateway: Gateway, caller: Caller, period: SettlementPeriod) -> Row:
    """Where a period stands: its versions, deadlines, next step and what blocks that."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        (summary,) = await _summaries(tx, caller, [period], gateway.settlement_settings)
        if summary["next_step"] == "close":
            reckoning = await calculate_statement(
                tx, period, gateway.settlement_settings, caller.provider
            )
            lacking = await invoices.blockers(tx, reckoning.lines, gateway.settlement_settings)
            summary["blockers"] += map(asdict, reckoning.blockers + lacking)
    return summary


async def of_year(gateway: Gateway, caller: Caller, year: int) -> list[Row]:
    """The twelve months and then the year, with only the calendar's blockers."""
    scope.require_reader(caller)
    whole = SettlementPeriod.parse(f"{year:04}")
    async with gateway.read() as tx:
        return await _summaries(tx, caller, [*whole.months, whole], gateway.settlement_settings)


async def resettlements(gateway: Gateway, caller: Caller, period: SettlementPeriod) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        published = await statements.of_periods(tx.conn, [period])
        return [await view(tx, caller, s) for s in published if s.stage is Stage.RESETTLEMENT]


async def net_lines(
    tx: Transaction, published: Sequence[Statement], provider: str | None = None
) -> list[Line]:
    """Return the lines of a period's statement in force, as its resettlements have left them."""
    return money.net(*await _published_lines(tx, published, provider))


async def to_resettle(
    tx: Transaction, closed: SettlementPeriod, terms: SettlementSettings
) -> list[Line]:
    """Return what a resettlement would bill today."""
    billed = await net_lines(tx, await statements.of_periods(tx.conn, [closed]))
    return money.differences(billed, (await calculate_statement(tx, closed, terms)).lines)


async def reported_lines(
    tx: Transaction, period: SettlementPeriod, service: Service, terms: SettlementSettings
) -> tuple[Row, list[tuple[str, Line]]]:
    """Which statement a report's amounts are from, and one service's lines by section.

    What is accrued or provisional was never billed, so it is today's.
    """
    published = await statements.of_periods(tx.conn, [period])
    sections = dict((await calculate_statement(tx, period, terms, services=[service])).sections)
    if standing := in_force(published):
        lines, resettled = await _published_lines(tx, published, None)
        sections |= {"lines": lines, "resettled": resettled}
    summary = {
        "period": str(period),
        "made_at": tx.now,
        "status": standing.stage if standing else Stage.DRAFT,
        "version": len(published),
    }
    return summary, [
        (name, line)
        for name, lines in sections.items()
        for line in money.of_service(lines, service)
    ]


def in_force(published: Sequence[Statement]) -> Statement | None:
    return next((s for s in reversed(published) if s.stage is not Stage.RESETTLEMENT), None)


async def deadlines_now(
    tx: Transaction,
    period: SettlementPeriod,
    published: Sequence[Statement],
    terms: SettlementSettings,
) -> Deadlines:
    """Once published, they hold whatever happens to the calendar."""
    if standing := in_force(published):
        return standing.deadlines
    return deadlines(period, await working_days.load(tx.conn), terms)


def calendar_blockers(
    period: SettlementPeriod, published: Sequence[Statement], now: datetime
) -> list[Blocker]:
    """What blocks the next step: the advance, or else the close."""
    standing, end = in_force(published), period.span.end
    if now < end:
        detail = f"{period} can be settled once it has ended, from {madrid(end)}."
        return [Blocker(Obstacle.PERIOD_NOT_ENDED, detail, end)]
    if standing and standing.stage is Stage.ADVANCE and now < standing.deadlines.claims_until:
        until = standing.deadlines.claims_until
        detail = f"Providers may claim until {madrid(until)}. Close {period} from then on."
        return [Blocker(Obstacle.CLAIMS_OPEN, detail, until)]
    return []


async def view(tx: Transaction, caller: Caller, statement: Statement) -> Row:
    sections = await statements.sections(tx.conn, [statement.id], caller.provider)
    shown = unpublished(statement.period, statement.stage, sections, statement.deadlines)
    return shown | _publication(caller, statement)


def unpublished(period: SettlementPeriod, stage: Stage, sections: Sections, due: Deadlines) -> Row:
    lines = sections.get("lines", [])
    return {
        "period": str(period),
        "start": period.span.start,
        "end": period.span.end,
        "status": stage,
        "version": 0,
        "published_at": None,
        "published_by": None,
        "reason": None,
        "deadlines": due,
        "total_eur": money.total_eur(lines),
        "providers": [
            {"provider": provider, "total_eur": total_eur}
            for provider, total_eur in money.totals_by_provider(lines).items()
        ],
        "digest": digest_of([(x.provider, x.unit, x.concept, x.amount_eur) for x in lines]),
        "lines": lines,
        "accrued": sections.get("accrued", []),
        "exposure": sections.get("exposure", []),
    }


async def _published_lines(
    tx: Transaction, published: Sequence[Statement], provider: str | None
) -> tuple[Sequence[Line], Sequence[Line]]:
    """Return the lines of the statement in force, and those of its resettlements."""
    if (standing := in_force(published)) is None:
        return [], []
    later = [each.id for each in published if each.version > standing.version]
    own, resettled = [
        await statements.sections(tx.conn, ids, provider) for ids in ([standing.id], later)
    ]
    return own.get("lines", []), resettled.get("lines", [])


def _net(
    caller: Caller, published: Sequence[Statement], billed: Sequence[Line], today: StatementDraft
) -> Row:
    """Show a closed period by all that it has billed, with what is accrued or provisional today."""
    last, sections = published[-1], {**today.sections, "lines": billed}
    shown = unpublished(last.period, Stage.CLOSED, sections, last.deadlines)
    return shown | _publication(caller, last) | {"status": Stage.CLOSED}


def _draft(period: SettlementPeriod, reckoning: StatementDraft, due: Deadlines) -> Row:
    draft = unpublished(period, Stage.DRAFT, reckoning.sections, due)
    return draft | {"withheld": reckoning.withheld}


def _numbered(period: SettlementPeriod, published: Sequence[Statement], version: int) -> Statement:
    if version > len(published):
        raise scope.not_found("statement", f"{period} version {version}")
    return published[version - 1]


def _publication(caller: Caller, statement: Statement) -> Row:
    """The reason may name other providers."""
    return {
        "status": statement.stage,
        "version": statement.version,
        "published_at": statement.published_at,
        "published_by": statement.published_by,
        "reason": None if caller.provider else statement.reason,
    }


async def _summaries(
    tx: Transaction, caller: Caller, periods: Sequence[SettlementPeriod], terms: SettlementSettings
) -> list[Row]:
    everything = await statements.of_periods(tx.conn, periods)
    totals = await statements.totals(tx.conn, [s.id for s in everything], caller.provider)
    awarded = await statements.with_awards(tx.conn, periods, caller.provider)
    open_claims = await claims.count_open(tx.conn, periods, caller.provider)
    summaries = []
    for period in periods:
        published = [each for each in everything if each.period == period]
        standing = in_force(published)
        stage = standing.stage if standing else Stage.DRAFT
        due = await deadlines_now(tx, period, published, terms)
        step, due_at = {
            Stage.DRAFT: ("advance", due.advance_by),
            Stage.ADVANCE: ("close", due.close_by),
        }.get(stage, (None, None))
        is_owed = standing is not None or str(period) in awarded
        versions = [
            _publication(caller, s) | {"total_eur": totals.get(s.id, money.ZERO_EUR)}
            for s in published
        ]
        billed = [each["total_eur"] for each in versions if each["status"] is not Stage.ADVANCE]
        summaries.append(
            {
                "period": str(period),
                "status": stage,
                "deadlines": due,
                "next_step": step,
                "has_awards": str(period) in awarded,
                "overdue": is_owed and due_at is not None and tx.now > due_at,
                "open_claims": open_claims.get(str(period), 0),
                "blockers": [asdict(each) for each in calendar_blockers(period, published, tx.now)],
                "versions": versions,
                "billed_eur": sum(billed) if billed else None,
            }
        )
    return summaries
