"""What the public is told of an activation: periods and power. Capacity procedure, 17.2."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from itertools import pairwise

from gateway.core.periods import MINUTE, floor
from gateway.orders.rules.orders import ActivationKind, Status


class NoticeStatus(StrEnum):
    UPCOMING = "upcoming"
    RUNNING = "running"
    ENDED = "ended"
    CANCELLED = "cancelled"  # every order was withdrawn before it started
    RELEASED = "released"  # it started, and what was left of it was withdrawn


@dataclass(frozen=True, slots=True)
class OrderGroup:
    """The orders of an activation that share their times and their fate."""

    start: datetime
    end: datetime
    first_end: datetime  # before any amendment shortened them
    status: Status
    withdrawn_at: datetime | None
    kw: Decimal

    @property
    def stop(self) -> datetime:
        """The time until which the power stands ordered."""
        if self.withdrawn_at is None:
            return self.end
        return max(self.start, floor(self.withdrawn_at, MINUTE))


@dataclass(slots=True)
class NoticePeriod:
    start: datetime
    end: datetime
    activated_kw: Decimal = Decimal(0)
    cancelled_kw: Decimal = Decimal(0)
    released_kw: Decimal = Decimal(0)


@dataclass(frozen=True, slots=True)
class Notice:
    id: int
    kind: ActivationKind
    status: NoticeStatus
    issued_at: datetime
    start: datetime
    end: datetime
    periods: list[NoticePeriod]


def notice(
    activation_id: int,
    kind: ActivationKind,
    issued_at: datetime,
    groups: Sequence[OrderGroup],
    now: datetime,
) -> Notice:
    periods = _periods(groups)
    start, end = periods[0].start, periods[-1].end
    return Notice(activation_id, kind, _status(groups, now), issued_at, start, end, periods)


def _periods(groups: Sequence[OrderGroup]) -> list[NoticePeriod]:
    """Cut wherever the power changes. Time cut off by an amendment counts as cancelled."""
    edges = sorted(
        {edge for each in groups for edge in (each.start, each.stop, each.end, each.first_end)}
    )
    periods = []
    for start, end in pairwise(edges):
        within = [group for group in groups if group.start <= start < group.first_end]
        period = NoticePeriod(start, end)
        for group in within:
            if start < group.stop:
                period.activated_kw += group.kw
            elif group.status is Status.RELEASED and start < group.end:
                period.released_kw += group.kw
            else:
                period.cancelled_kw += group.kw
        if within:
            periods.append(period)
    return periods


def _status(groups: Sequence[OrderGroup], now: datetime) -> NoticeStatus:
    served = [group for group in groups if group.status is not Status.CANCELLED]
    if not served:
        return NoticeStatus.CANCELLED
    if any(group.status is Status.ISSUED and now < group.end for group in served):
        has_begun = now >= min(group.start for group in served)
        return NoticeStatus.RUNNING if has_begun else NoticeStatus.UPCOMING
    last = max(served, key=lambda group: group.stop)
    return NoticeStatus.RELEASED if last.status is Status.RELEASED else NoticeStatus.ENDED
