"""Publishing an advance, closing it, and resettling it.

One lock makes each happen once, and each reads one snapshot.
"""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import iso, madrid
from gateway.core.store import working_days
from gateway.core.working_days import MOST_ADDED, madrid_day
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.interruptibility.contracts import exclusions
from gateway.settlement import guarantee_calls, invoices
from gateway.settlement import statements as views
from gateway.settlement.drafts import calculate_statement
from gateway.settlement.rules import money
from gateway.settlement.rules.drafts import StatementDraft
from gateway.settlement.rules.money import Line
from gateway.settlement.rules.statements import (
    MISSING_DATA,
    Blocker,
    Deadlines,
    Obstacle,
    SettlementPeriod,
    Stage,
    deadlines,
)
from gateway.settlement.store import statements
from gateway.settlement.store.statements import Sections


@dataclass(frozen=True, slots=True)
class Step:
    reason: str | None = None
    dry_run: bool = False
    expected_digest: str | None = None  # of a preview
    waived: Collection[Obstacle] = ()  # for a close or a resettlement on incomplete data


async def advance(gateway: Gateway, caller: Caller, period: SettlementPeriod, step: Step) -> Row:
    """It may be published again until the close, as after a claim, and keeps its deadlines."""
    caller.require(Role.ANALYST)
    async with gateway.settle() as tx:
        published = await statements.of_periods(tx.conn, [period])
        standing = views.in_force(published)
        if standing and standing.stage is Stage.CLOSED:
            raise ConflictError(
                "already_closed", f"{period} is closed and never changes. Resettle it instead."
            )
        _refuse(views.calendar_blockers(period, [], tx.now))
        reckoning = await _reckon_to_publish(tx, caller, period, gateway, step)
        sections = reckoning.sections
        if standing is None:
            due = deadlines(
                period, await working_days.load(tx.conn), gateway.settlement_settings, tx.now
            )
            warnings = _lateness("advance", due.advance_by, tx.now)
        elif _is_same(sections, await statements.sections(tx.conn, [standing.id])):
            unchanged = [f"Nothing has changed since version {standing.version}, which stands."]
            return await views.view(tx, caller, standing) | {"warnings": unchanged}
        else:
            due, warnings = standing.deadlines, []
        warnings += (
            b.detail
            for b in await invoices.blockers(tx, reckoning.lines, gateway.settlement_settings)
        )
        shown = await _publish(tx, gateway, caller, period, Stage.ADVANCE, sections, due, step)
    return shown | {"warnings": warnings + _cautions(reckoning)}


async def close(gateway: Gateway, caller: Caller, period: SettlementPeriod, step: Step) -> Row:
    """Bill what is due by today's data. Closing again gives the same statement."""
    caller.require(Role.ANALYST)
    _require_reason(step)
    async with gateway.settle() as tx:
        published = await statements.of_periods(tx.conn, [period])
        standing = views.in_force(published)
        if standing and standing.stage is Stage.CLOSED:
            again = [f"{period} was already closed. Nothing was billed again."]
            return await views.view(tx, caller, standing) | {"warnings": again}
        _refuse(views.calendar_blockers(period, published, tx.now))
        if standing is None:
            due = await views.deadlines_now(tx, period, published, gateway.settlement_settings)
            detail = (
                f"Publish the advance of {period} first. It is due by {madrid(due.advance_by)}."
            )
            raise _refusal([Blocker(Obstacle.NO_ADVANCE, detail, due.advance_by)])
        reckoning = await _reckon_to_publish(tx, caller, period, gateway, step)
        warnings = await _require_billable(tx, gateway, reckoning, reckoning.lines, step)
        due = replace(standing.deadlines, payment_on=await _payment_day(tx, gateway))
        advanced = await statements.sections(tx.conn, [standing.id])
        warnings += _lateness("close", due.close_by, tx.now)
        if changes := money.differences(advanced.get("lines", []), reckoning.lines):
            warnings.append(f"{len(changes):,} of its amounts differ from the advance.")
        sections = reckoning.sections
        shown = await _publish(tx, gateway, caller, period, Stage.CLOSED, sections, due, step)
        if period.month and not step.dry_run:
            await guarantee_calls.after_close(
                tx, caller, period, reckoning, gateway.settlement_settings
            )
    return shown | {"warnings": warnings + _cautions(reckoning)}


async def resettle(gateway: Gateway, caller: Caller, period: SettlementPeriod, step: Step) -> Row:
    """Bill the difference between today's data and all that has been billed for a period."""
    caller.require(Role.ANALYST)
    _require_reason(step)
    async with gateway.settle() as tx:
        published = await statements.of_periods(tx.conn, [period])
        closed = views.in_force(published)
        if closed is None or closed.stage is not Stage.CLOSED:
            raise ConflictError("not_closed", f"{period} is not closed. Close it first.")
        reckoning = await _reckon_to_publish(tx, caller, period, gateway, step)
        lines = money.differences(await views.net_lines(tx, published), reckoning.lines)
        warnings = await _require_billable(tx, gateway, reckoning, lines, step)
        if not step.dry_run:
            if not lines:
                raise ConflictError(
                    "nothing_to_resettle", f"What was billed for {period} is what is due today."
                )
            await alarms.clear(tx.conn, AlarmKind.RESETTLEMENT_DUE, f"statement:{period}", tx.now)
        due = replace(closed.deadlines, payment_on=await _payment_day(tx, gateway))
        sections = {"lines": lines}
        shown = await _publish(tx, gateway, caller, period, Stage.RESETTLEMENT, sections, due, step)
    return shown | {"warnings": warnings + _cautions(reckoning)}


async def calendar(gateway: Gateway, year: int) -> Row:
    async with gateway.connection() as conn:
        days = await working_days.load(conn)
    return {
        "year": year,
        "added": sorted(day for day in days.added if day.year == year),
        "holidays": sorted(days.holidays(year)),
        "decreed": year in days.decreed,
    }


async def put_calendar(
    gateway: Gateway, caller: Caller, year: int, added: set[date], holidays: set[date] | None
) -> Row:
    caller.require(Role.ANALYST)
    if len(added) > MOST_ADDED:
        raise InvalidError("too_many_days", f"The operator may add {MOST_ADDED} days a year.")
    if outside := [day for day in added | (holidays or set()) if day.year != year]:
        raise InvalidError("outside_year", f"{min(outside)} is not in {year}.")
    days = sorted(added), None if holidays is None else sorted(holidays)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await working_days.put(tx.conn, year, *days)
        await tx.audit(caller, "calendar.put", f"calendar:{year}", added=days[0], holidays=days[1])
    return await calendar(gateway, year)


async def _reckon_to_publish(
    tx: Transaction, caller: Caller, period: SettlementPeriod, gateway: Gateway, step: Step
) -> StatementDraft:
    """A contract that a statement excludes is not ordered again."""
    reckoning = await calculate_statement(tx, period, gateway.settlement_settings)
    if not step.dry_run:
        await exclusions.note_indices(tx, caller, reckoning.conducts)
    return reckoning


def _require_reason(step: Step) -> None:
    if step.waived and not step.reason:
        raise InvalidError("reason_missing", "Give a reason for billing on incomplete data.")


async def _require_billable(
    tx: Transaction, gateway: Gateway, reckoning: StatementDraft, lines: Sequence[Line], step: Step
) -> list[str]:
    """Refuse what is blocked. A preview issues no invoice, so it only warns of what they lack."""
    unsettled = [blocker for blocker in reckoning.blockers if blocker.code not in step.waived]
    lacking = await invoices.blockers(tx, lines, gateway.settlement_settings)
    _refuse(unsettled if step.dry_run else unsettled + lacking)
    return [blocker.detail for blocker in lacking]


def _cautions(reckoning: StatementDraft) -> list[str]:
    return [b.detail for b in reckoning.blockers if b.code in MISSING_DATA] + reckoning.warnings


async def _publish(
    tx: Transaction,
    gateway: Gateway,
    caller: Caller,
    period: SettlementPeriod,
    stage: Stage,
    sections: Sections,
    due: Deadlines,
    step: Step,
) -> Row:
    preview = views.unpublished(period, stage, sections, due)
    if step.expected_digest not in (None, preview["digest"]):
        raise ConflictError(
            "statement_changed", "The amounts have changed since their preview. Read them again."
        )
    if step.dry_run:
        return preview | {"dry_run": True}
    published = tx.now, caller.name, step.reason
    statement = await statements.add(tx.conn, period, stage, sections, due, published)
    if stage is not Stage.ADVANCE:
        await invoices.issue(tx, statement, sections["lines"], gateway.settlement_settings)
    await tx.audit(
        caller,
        f"statement.{stage}",
        f"statement:{period}",
        version=statement.version,
        total_eur=preview["total_eur"],
        reason=step.reason,
    )
    return await views.view(tx, caller, statement)


async def _payment_day(tx: Transaction, gateway: Gateway) -> date:
    days = await working_days.load(tx.conn)
    return days.shift(madrid_day(tx.now), gateway.settlement_settings.payment_working_days)


def _is_same(fresh: Sections, stored: Sections) -> bool:
    return not any(money.differences(stored.get(name, []), fresh[name]) for name in fresh)


def _lateness(what: str, due_at: datetime, now: datetime) -> list[str]:
    return [f"The {what} is late: it was due by {madrid(due_at)}."] if now > due_at else []


def _refuse(blockers: Sequence[Blocker]) -> None:
    if blockers:
        raise _refusal(blockers)


def _refusal(blockers: Sequence[Blocker]) -> ConflictError:
    return ConflictError(
        blockers[0].code,
        " ".join(blocker.detail for blocker in blockers),
        blockers=[asdict(b) | {"until": b.until and iso(b.until)} for b in blockers],
    )
