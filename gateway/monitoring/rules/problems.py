"""What needs a person's attention, and which of it comes first."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from heapq import nsmallest
from typing import Any, NamedTuple

import msgspec

from gateway.core.messages import Message
from gateway.events.rules.alarms import AlarmKind
from gateway.monitoring.rules.board import Board, BoardOrder, BoardShift
from gateway.monitoring.rules.delivery_alarms import shift_subject
from gateway.monitoring.rules.order_alarms import order_subject
from gateway.orders.rules.progress import Outlook
from gateway.orders.rules.verification import ZERO

ROWS = 3  # of each kind


class Trouble(StrEnum):
    """What the board shows to be wrong, the worst first. It does not wait for an alarm."""

    SHORT = "short"
    FAILING = "failing"
    DISOWNED = "disowned"
    UNANSWERED = "unanswered"
    UNMEASURED = "unmeasured"  # the worker has no fresh figure
    UNKNOWN = "unknown"


_RANKS: dict[str, int] = {trouble: rank for rank, trouble in enumerate(Trouble)}
# The board tells of these by itself, and knows sooner when their cause has gone.
_ALARM_KINDS = {
    Trouble.SHORT: AlarmKind.SHIFT_SHORT,
    Trouble.FAILING: AlarmKind.ORDER_FAILING,
    Trouble.DISOWNED: AlarmKind.ORDER_AT_RISK,
    Trouble.UNANSWERED: AlarmKind.ORDER_UNACKNOWLEDGED,
}
_URGENT_KINDS = (AlarmKind.WITHDRAWAL_UNACKNOWLEDGED, AlarmKind.DISK_FILLING)


class ActiveAlarm(NamedTuple):
    """Thousands may stand and few are shown, so their JSON is decoded only when it is asked for."""

    id: int
    kind: str
    subject: str
    provider: str | None
    order_id: int | None
    raised_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    acknowledged_by_provider: bool
    note: str | None
    detail_json: str
    data_json: str

    @property
    def detail(self) -> Message:
        return Message.from_json(msgspec.json.decode(self.detail_json))

    @property
    def data(self) -> Any:
        return msgspec.json.decode(self.data_json)


@dataclass(frozen=True, slots=True)
class Problem:
    kind: str  # a `Trouble`, an alarm's kind, or a kind of to-do
    subject: str
    is_urgent: bool = False
    provider: str | None = None
    size: Decimal = ZERO  # the power at stake
    # Of a shift or an order, or of an alarm.
    shift: BoardShift | None = None
    order: BoardOrder | None = None
    alarm: ActiveAlarm | None = None
    is_in_hand: bool = False
    # Of a to-do.
    due: datetime | date | None = None
    count: int | None = None
    amount_eur: Decimal | None = None
    record: Any = None


class Group(NamedTuple):
    """Problems that are alike. However many there are, only the first few are shown."""

    first: Sequence[Problem]
    total: int
    urgent_keys: str  # names each one that calls for someone now, so that a new one can be told

    @property
    def rank(self) -> tuple[bool, bool, int]:
        lead = self.first[0]
        return lead.is_in_hand, not lead.is_urgent, _RANKS.get(lead.kind, len(_RANKS))


def grouped(problems: Iterable[Problem]) -> list[Group]:
    alike = defaultdict(list)
    for problem in problems:
        alike[problem.kind, problem.is_urgent, problem.is_in_hand].append(problem)
    return [
        Group(
            nsmallest(ROWS, found, key=_place),
            len(found),
            " ".join(f"{kind}:{p.subject}" for p in found) if is_urgent and not is_in_hand else "",
        )
        for (kind, is_urgent, is_in_hand), found in alike.items()
    ]


def _place(problem: Problem) -> tuple[float, Decimal]:
    """Put what is running first, then what starts soonest, and then the largest."""
    shift = problem.shift
    return max(shift.period.start, shift.now).timestamp() if shift else 0, -problem.size


def find(board: Board, alarms: Iterable[ActiveAlarm], provider: str | None) -> list[Problem]:
    """Return the problems of shifts, orders and alarms that a provider sees, or else the staff."""
    left = {(a.kind, a.subject): a for a in alarms if provider in (None, a.provider)}
    found = []
    for shift in board.seen_by(provider).shifts:
        subject = shift_subject(shift)
        alarm = left.get((AlarmKind.SHIFT_SHORT, subject))
        if shift.is_short or (alarm and shift.live):
            size = shift.short_kw or ZERO
            found.append(Problem(Trouble.SHORT, subject, True, None, size, shift, alarm=alarm))
        for each in shift.orders:
            subject = order_subject(each.order)
            was_failing = (AlarmKind.ORDER_FAILING, subject) in left
            for trouble, is_urgent, size in _troubles(shift, each, was_failing):
                if trouble is Trouble.UNKNOWN:
                    alarm = left.pop((AlarmKind.ORDERED_SITES_SILENT, subject), None)
                else:
                    alarm = left.get((_ALARM_KINDS.get(trouble, ""), subject))
                owner = each.order.provider
                found.append(Problem(trouble, subject, is_urgent, owner, size, shift, each, alarm))
    found += [
        Problem(a.kind, a.subject, a.kind in _URGENT_KINDS, a.provider, alarm=a)
        for a in left.values()
        if a.kind not in _ALARM_KINDS.values()
    ]
    return [
        replace(each, is_in_hand=True) if _is_in_hand(each.alarm, provider) else each
        for each in found
    ]


def _is_in_hand(alarm: ActiveAlarm | None, provider: str | None) -> bool:
    """Say whether an alarm is acknowledged. A provider's word does not answer for the staff."""
    if alarm is None or alarm.acknowledged_at is None:
        return False
    return provider is not None or not alarm.acknowledged_by_provider


def _troubles(
    shift: BoardShift, each: BoardOrder, was_failing: bool
) -> Iterator[tuple[Trouble, bool, Decimal]]:
    """Yield what is wrong with an order, whether that is urgent, and the power at stake."""
    order, state = each.order, each.state
    if state and (state.outlook.is_bad or was_failing):
        yield Trouble.FAILING, state.is_failing or was_failing, order.reduce_kw - state.live.high_kw
    if order.is_disowned:
        yield Trouble.DISOWNED, shift.need_kw is None or shift.is_short, order.disowned_kw
    if order.acknowledged_at is None and order.declined_at is None:
        yield (
            Trouble.UNANSWERED,
            order.is_overdue(shift.now),
            order.reduce_kw - order.acknowledged_kw,
        )
    if state and not state.is_fresh:
        yield Trouble.UNMEASURED, False, order.reduce_kw
    elif state and (state.live.unknown_kw or state.outlook is Outlook.UNKNOWN):
        yield Trouble.UNKNOWN, False, state.live.unknown_kw
