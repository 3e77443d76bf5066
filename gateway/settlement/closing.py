"""Publishing an advance, closing it, and resettling it.

One lock makes each happen once, and each reads one snapshot.
"""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import iso, madrid
from gateway.core.store import working_days
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.settlement import calendar, guarantee_requirements, invoices
from gateway.settlement import statements as views
from gateway.settlement.billing import Billing, calculate_statement
from gateway.settlement.rules.lines import Line, differences
from gateway.settlement.rules.statements import (
    MISSING_DATA,
    Blocker,
    Deadlines,
    Obstacle,
    Sections,
    SettlementPeriod,
    Stage,
    StatementDraft,
    deadlines,
)
from gateway.settlement.rules.views import StatementView
from gateway.settlement.store import statements


@dataclass(frozen=True, slots=True)
class Step:
    reason: str | None = None
    dry_run: bool = False
    expected_digest: str | None = None  # of a preview
    waived: Collection[Obstacle] = ()  # for a close or a resettlement on incomplete data


async def advance(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, step: Step
) -> StatementView:
    """Publish an advance. It may be published again until the close, and keeps its deadlines."""
    caller.require(Role.ANALYST)
    async with gateway.settle() as tx:
        current = views.in_force(await statements.of_periods(tx.conn, [period]))
        if current and current.stage is Stage.CLOSED:
            raise ConflictError("already_closed", period=period)
        _refuse(views.calendar_blockers(period, [], tx.now))
        draft, warnings = await _draft_to_publish(tx, caller, period, step), []
        if current is None:
            due = deadlines(
                period, await working_days.load(tx.conn), tx.settlement_settings, tx.now
            )
            if tx.now > due.advance_by:
                warnings.append(Message("settlement.advance_late", due=madrid(due.advance_by)))
        elif _is_same(draft.sections, await statements.sections(tx.conn, [current.id])):
            unchanged = Message("settlement.unchanged", version=current.version)
            return replace(await views.view(tx, caller, current), warnings=[unchanged])
        else:
            due = current.deadlines
        warnings += (each.detail for each in await invoices.blockers(tx, draft.lines))
        shown = await _publish(tx, caller, period, Stage.ADVANCE, draft.sections, due, step)
    return replace(shown, warnings=warnings + _cautions(draft))


async def close(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, step: Step
) -> StatementView:
    """Bill what is due by today's data. Closing again gives the same statement."""
    caller.require(Role.ANALYST)
    _require_reason(step)
    async with gateway.settle() as tx:
        published = await statements.of_periods(tx.conn, [period])
        current = views.in_force(published)
        if current and current.stage is Stage.CLOSED:
            again = Message("settlement.closed_again", period=period)
            return replace(await views.view(tx, caller, current), warnings=[again])
        _refuse(views.calendar_blockers(period, published, tx.now))
        due = await views.deadlines_now(tx, period, published)
        if current is None:
            detail = Message("settlement.no_advance", period=period, due=madrid(due.advance_by))
            raise _refusal([Blocker(Obstacle.NO_ADVANCE, detail, due.advance_by)])
        draft = await _draft_to_publish(tx, caller, period, step)
        warnings = await _require_billable(tx, draft, draft.lines, step)
        if tx.now > due.close_by:
            warnings.append(Message("settlement.close_late", due=madrid(due.close_by)))
        advanced = await statements.sections(tx.conn, [current.id])
        if changes := differences(advanced.get("lines", []), draft.lines):
            warnings.append(Message("settlement.differs_from_advance", count=len(changes)))
        shown = await _publish(tx, caller, period, Stage.CLOSED, draft.sections, due, step)
        if period.month and not step.dry_run:
            await guarantee_requirements.after_close(tx, caller, period, draft)
    return replace(shown, warnings=warnings + _cautions(draft))


async def resettle(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, step: Step
) -> StatementView:
    """Bill the difference between today's data and all that has been billed for a period."""
    caller.require(Role.ANALYST)
    _require_reason(step)
    async with gateway.settle() as tx:
        published = await statements.of_periods(tx.conn, [period])
        closed = views.in_force(published)
        if closed is None or closed.stage is not Stage.CLOSED:
            raise ConflictError("not_closed", period=period)
        draft = await _draft_to_publish(tx, caller, period, step)
        lines = differences(await views.net_lines(tx, published), draft.lines)
        warnings = await _require_billable(tx, draft, lines, step)
        if not step.dry_run:
            if not lines:
                raise ConflictError("nothing_to_resettle", period=period)
            await alarms.clear(tx.conn, AlarmKind.RESETTLEMENT_DUE, f"statement:{period}", tx.now)
        sections, due = {"lines": lines}, closed.deadlines
        shown = await _publish(tx, caller, period, Stage.RESETTLEMENT, sections, due, step)
    return replace(shown, warnings=warnings + _cautions(draft))


async def _draft_to_publish(
    tx: Transaction, caller: Caller, period: SettlementPeriod, step: Step
) -> StatementDraft:
    draft = await calculate_statement(tx, period)
    if not step.dry_run:
        for billing in tx.gateway.each(Billing):
            await billing.on_publish(tx, caller, draft)
    return draft


def _require_reason(step: Step) -> None:
    if step.waived and not step.reason:
        raise InvalidError("reason_missing.billing")


async def _require_billable(
    tx: Transaction, draft: StatementDraft, lines: Sequence[Line], step: Step
) -> list[Message]:
    """Refuse what is blocked. A preview issues no invoice, so it only warns of what they lack."""
    unsettled = [blocker for blocker in draft.blockers if blocker.code not in step.waived]
    lacking = await invoices.blockers(tx, lines)
    _refuse(unsettled if step.dry_run else unsettled + lacking)
    return [blocker.detail for blocker in lacking]


def _cautions(draft: StatementDraft) -> list[Message]:
    return [b.detail for b in draft.blockers if b.code in MISSING_DATA] + draft.warnings


async def _publish(
    tx: Transaction,
    caller: Caller,
    period: SettlementPeriod,
    stage: Stage,
    sections: Sections,
    due: Deadlines,
    step: Step,
) -> StatementView:
    """Store the next version. What is billed is invoiced, and its payment is counted from today."""
    if is_billed := stage is not Stage.ADVANCE:
        payment_on = await calendar.days_on(tx, tx.settlement_settings.payment_working_days)
        due = replace(due, payment_on=payment_on)
    preview = views.preview(period, stage, sections, due)
    if step.expected_digest not in (None, preview.digest):
        raise ConflictError("statement_changed")
    if step.dry_run:
        return replace(preview, dry_run=True)
    published = tx.now, caller.name, step.reason
    statement = await statements.add(tx.conn, period, stage, sections, due, published)
    if is_billed:
        await invoices.issue(tx, statement, sections["lines"])
    details = {"version": statement.version, "total_eur": preview.total_eur, "reason": step.reason}
    await tx.audit(caller, f"statement.{stage}", f"statement:{period}", **details)
    return views.as_published(preview, caller, statement)


def _is_same(fresh: Sections, stored: Sections) -> bool:
    return not any(differences(stored.get(name, []), fresh[name]) for name in fresh)


def _refuse(blockers: Sequence[Blocker]) -> None:
    if blockers:
        raise _refusal(blockers)


def _refusal(blockers: Sequence[Blocker]) -> ConflictError:
    facts = {"blockers": [asdict(b) | {"until": b.until and iso(b.until)} for b in blockers]}
    return ConflictError(blockers[0].code, Message.join(b.detail for b in blockers), facts=facts)
