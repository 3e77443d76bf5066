"""A unit's qualification: its deadline and its checklist.

Orden TED/966/2026, articles 11 and 19; capacity procedure, 10.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum

from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.working_days import WorkingDays, madrid_day
from gateway.registry.rules.records import UnitKind

# Numbered from 1 as in the procedure, and then those that only the order has. Frozen checklists
# keep the names, so one whose meaning changes takes a new name.
REQUIREMENTS = (
    "market_participant",
    "identified",
    "subsidised_generation_metered_apart",  # article 11.b
    "emissions_limit",
    "no_other_mechanism",
    "not_paid_twice",
    "no_regulated_pay",
    "no_balancing_pay_for_same_power",  # article 11.m
    "reports_unavailability",
    "real_time_data",
    "manual_balancing",
    "offer_capacity",
    "guarantees_and_debts",
    "cross_border_agreements",
    "public_aid_in_bids",  # article 11.l
    "no_recovery_order_or_difficulty",  # article 11.s
)
IDENTIFIED, OFFER_CAPACITY, GUARANTEES_AND_DEBTS = 2, 12, 13
_DEMAND_ONLY, _GENERATION_ONLY, _CROSS_BORDER_ONLY = (3,), (7, 15), 14


class QualificationStatus(StrEnum):
    EXPECTED = "expected"  # opened by an operator, and not yet requested
    REQUESTED = "requested"
    QUALIFIED = "qualified"
    REFUSED = "refused"

    @property
    def message(self) -> Message:
        return Message(f"qualification_status.{self}")


class RequirementState(StrEnum):
    OPEN = "open"
    MET = "met"
    FAILED = "failed"


class WithdrawalGround(StrEnum):
    DEADLINE_MISSED = "deadline_missed"
    REQUIREMENT_FAILED = "requirement_failed"


@dataclass(frozen=True, slots=True)
class Tick:
    """An operator's word on a requirement."""

    met: bool
    evidence: str
    checked_at: datetime
    checked_by: str


@dataclass(frozen=True, slots=True)
class Objection:
    """What Relevo's own records have against a requirement."""

    detail: Message
    can_be_mended: bool = True


@dataclass(frozen=True, slots=True)
class Requirement:
    number: int
    name: str
    state: RequirementState
    needs_tick: bool
    objection: Message | None
    tick: Tick | None


@dataclass(frozen=True, slots=True)
class Qualification:
    id: int
    unit: str
    provider: str
    kind: UnitKind
    cross_border: bool
    delivery_start: datetime
    request_by: date
    status: QualificationStatus
    requested_at: datetime | None = None
    decided_at: datetime | None = None
    decided_by: str | None = None
    reason: str | None = None
    checklist: Sequence[Requirement] | None = None  # as it stood at the decision

    def missed_deadline(self, now: datetime) -> bool:
        return self.status is QualificationStatus.EXPECTED and madrid_day(now) > self.request_by


def request_by(delivery_start: datetime, days: WorkingDays, settings: SettlementSettings) -> date:
    """Return the last day on which qualification may be requested."""
    return days.shift(madrid_day(delivery_start), -settings.qualification_working_days)


def checklist(
    record: Qualification,
    ticks: Mapping[int, Tick],
    objections: Mapping[int, Objection],
    now: datetime,
) -> list[Requirement]:
    """Return each requirement's state, by operators' ticks and Relevo's objections.

    No tick outweighs an objection. One that can be mended fails only once delivery starts.
    """
    left_out = set(_GENERATION_ONLY if record.kind.is_demand else _DEMAND_ONLY)
    left_out |= set() if record.cross_border else {_CROSS_BORDER_ONLY}
    by_relevo_alone = (IDENTIFIED, OFFER_CAPACITY) if record.kind.is_demand else ()
    items = []
    for number, name in enumerate(REQUIREMENTS, 1):
        if number in left_out:
            continue
        tick, objection = ticks.get(number), objections.get(number)
        needs_tick = number not in by_relevo_alone
        is_past_mending = objection and (
            not objection.can_be_mended or now >= record.delivery_start
        )
        if is_past_mending or (tick and not tick.met):
            state = RequirementState.FAILED
        elif objection or (needs_tick and not tick):
            state = RequirementState.OPEN
        else:
            state = RequirementState.MET
        detail = objection.detail if objection else None
        items.append(Requirement(number, name, state, needs_tick, detail, tick))
    return items


def deemed_withdrawal(
    record: Qualification, items: Sequence[Requirement], now: datetime
) -> WithdrawalGround | None:
    """Return why the unit counts as withdrawn, if it does. A person must still confirm that."""
    if record.missed_deadline(now):
        return WithdrawalGround.DEADLINE_MISSED
    has_failed = any(item.state is RequirementState.FAILED for item in items)
    if has_failed or record.status is QualificationStatus.REFUSED:
        return WithdrawalGround.REQUIREMENT_FAILED
    return None


def why_unqualified(record: Qualification, now: datetime) -> Message | None:
    if record.missed_deadline(now):
        return Message("unqualified.deadline_missed", request_by=record.request_by)
    return {
        QualificationStatus.EXPECTED: Message("unqualified.expected", request_by=record.request_by),
        QualificationStatus.REQUESTED: Message("unqualified.requested"),
        QualificationStatus.REFUSED: Message("unqualified.refused"),
    }.get(record.status)


def was_qualified(records: Sequence[Qualification], instant: datetime) -> bool:
    """Say whether a unit was qualified at `instant`, by its records, oldest first.

    With none begun, it qualified outside Relevo.
    """
    begun = [record for record in records if record.delivery_start <= instant]
    if not begun:
        return True
    last = begun[-1]
    in_time = last.decided_at is not None and last.decided_at <= instant
    return last.status is QualificationStatus.QUALIFIED and in_time


def require_in_time(last_day: date, now: datetime, settings: SettlementSettings) -> None:
    if madrid_day(now) > last_day:
        raise ConflictError(
            "qualification_too_late",
            last_day=last_day,
            qualification_working_days=settings.qualification_working_days,
            facts={"deadline": str(last_day)},
        )


def require_under_review(record: Qualification) -> None:
    if record.status is QualificationStatus.EXPECTED:
        raise ConflictError(
            "qualification_not_requested", unit=record.unit, request_by=record.request_by
        )
    if record.status is not QualificationStatus.REQUESTED:
        raise ConflictError(
            "qualification_decided.for_good", unit=record.unit, status=record.status.message
        )


def require_all_met(items: Sequence[Requirement]) -> None:
    if unmet := [item for item in items if item.state is not RequirementState.MET]:
        numbers = [item.number for item in unmet]
        unmet_list = Message("qualification.unmet", numbers=numbers)
        advice = Message("qualification.check_or_refuse")
        message = Message.join([unmet_list, *(item.objection for item in unmet), advice])
        raise ConflictError("requirements_not_met", message, facts={"requirements": numbers})
