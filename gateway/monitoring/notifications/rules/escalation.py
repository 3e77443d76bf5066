"""Who is told of an order or an alarm, when, and until when."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

from gateway.core.periods import MINUTE
from gateway.monitoring.notifications.rules.receivers import Person
from gateway.orders.rules.orders import Order

# An unacknowledged order or withdrawal is not among these, since it has an escalation of its own.
URGENT_ALARMS = ("order_at_risk", "order_failing", "shift_short", "disk_filling")
MAILED_ALARMS = ("ordered_sites_silent", "programme_missing", "receiver_failing")

_QUICK_ROUNDS = 3
_SHORTEST_ROUND = 5 * MINUTE
_LONGEST_PAUSE = timedelta(hours=1)  # from the start of one round to the next
_ALARM_STEP = 5 * MINUTE
_URGENT_FOR = timedelta(hours=1)
_MAILED_FOR = timedelta(hours=12)


class Step(NamedTuple):
    at: datetime
    person: Person
    is_first: bool = False  # told even if someone has answered already


class VersionState(StrEnum):
    OPEN = "open"
    ACKNOWLEDGED = "acknowledged"
    DECLINED = "declined"
    CHANGED = "changed"
    ENDED = "ended"


@dataclass(frozen=True, slots=True)
class OrderNews:
    """One version of an order, beside the order as it now stands."""

    order: Order
    version: int
    is_obeyed: bool  # it is over early, and its unit may not know
    is_taken_up: bool  # staff have acknowledged the alarm of its lateness

    def state(self, now: datetime) -> VersionState:
        order = self.order
        if order.version != self.version:
            return VersionState.CHANGED
        if now >= order.period.end and not self.is_obeyed:
            return VersionState.ENDED
        if order.declined_at and order.is_live(now):
            return VersionState.DECLINED
        return VersionState.ACKNOWLEDGED if order.acknowledged_at else VersionState.OPEN

    def escalates(self, now: datetime) -> bool:
        """Say whether anyone waits for its answer. Nobody does to withdraw what was never taken."""
        is_awaited = self.order.is_live(now) or self.is_obeyed
        return self.state(now) is VersionState.OPEN and is_awaited and not self.is_taken_up

    def is_worth_telling(self, now: datetime, _provider: str | None, *, is_first: bool) -> bool:
        """A device may answer at once, and a person must still hear, though not as history."""
        state = self.state(now)
        if not is_first or state in (VersionState.CHANGED, VersionState.ENDED):
            return self.escalates(now)
        return state is VersionState.OPEN or now <= self.order.ack_due_at


@dataclass(frozen=True, slots=True)
class AlarmNews:
    alarm: Mapping[str, Any]
    order: Order | None

    @property
    def is_urgent(self) -> bool:
        return self.alarm["kind"] in URGENT_ALARMS

    @property
    def declined_at(self) -> datetime | None:
        """When its order was declined, if that is its cause. It may have stood for another."""
        is_risk = self.alarm["kind"] == "order_at_risk"
        return self.order.declined_at if self.order and is_risk else None

    @property
    def began_at(self) -> datetime:
        return max(filter(None, (self.alarm["raised_at"], self.declined_at)))

    def escalates(self, now: datetime) -> bool:
        return self.is_worth_telling(now, None, is_first=False)

    def is_worth_telling(self, now: datetime, provider: str | None, *, is_first: bool) -> bool:
        """A provider's acknowledgement spares its own contacts, and not the operator's."""
        alarm = self.alarm
        is_in_hand = alarm["acknowledged_at"] and (
            provider or not alarm["acknowledged_by_provider"]
        )
        return not self._is_over(now) and (is_first or not is_in_hand)

    def _is_over(self, now: datetime) -> bool:
        """After an outage, an alarm may stand a moment longer than its order or its shift."""
        end = self.began_at + (_URGENT_FOR if self.is_urgent else _MAILED_FOR)
        if self.alarm["kind"] == "shift_short":
            end = min(end, datetime.fromisoformat(self.alarm["data"]["end"]))
        is_order_over = self.order is not None and not self.order.is_live(now)
        return bool(self.alarm["cleared_at"]) or now >= end or is_order_over


def order_steps(order: Order, own: Sequence[Person], operators: Sequence[Person]) -> list[Step]:
    """Share the time for an answer among the provider's contacts, and then go to the operator's.

    A new order's time is at most half its notice, so that the operator can still replace it.
    """
    window = order.parameters.ack_minutes * MINUTE
    began_at = order.ack_due_at - window
    if order.version == 1:
        window = min(window, max((order.period.start - began_at) / 2, MINUTE))
    turns = [(window * n / len(own), person) for n, person in enumerate(own)]
    turns += [(window + window * n / 3, person) for n, person in enumerate(operators)]
    length = max(window + window * len(operators) / 3, _SHORTEST_ROUND)
    starts, pause = [began_at], length
    while len(starts) < _QUICK_ROUNDS or starts[-1] < order.period.end:
        if len(starts) >= _QUICK_ROUNDS:
            pause = max(length, min(2 * pause, _LONGEST_PAUSE))
        starts.append(starts[-1] + pause)
    return [
        Step(start + delay, person, is_first=start + delay == began_at)
        for start in starts
        for delay, person in turns
    ]


def alarm_steps(news: AlarmNews, own: Sequence[Person], operators: Sequence[Person]) -> list[Step]:
    """Go down both lists at once, or only to their heads if the alarm is not urgent."""
    if news.alarm["kind"] == "order_at_risk":  # it is the provider that has said so
        own = []
    steps = [
        Step(news.began_at + _ALARM_STEP * n, person, is_first=n == 0)
        for people in (operators, own)
        for n, person in enumerate(people if news.is_urgent else people[:1])
    ]
    return sorted(steps, key=lambda step: step.at)
