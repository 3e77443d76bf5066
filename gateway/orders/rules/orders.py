"""An order's life: issued, perhaps shortened, then cancelled, released or left to end."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MINUTE, Period, madrid
from gateway.orders.rules.duties import Deliver, Duty, served_period
from gateway.orders.rules.verification import ZERO, Direction, Flag
from gateway.registry.rules.records import Dispatch


class ActivationKind(StrEnum):
    REAL = "real"
    TEST = "test"


class Status(StrEnum):
    ISSUED = "issued"
    CANCELLED = "cancelled"
    RELEASED = "released"


class Phase(StrEnum):
    UPCOMING = "upcoming"
    RUNNING = "running"
    ENDED = "ended"


@dataclass(frozen=True, slots=True)
class Order:
    """One unit's duty in one shift. Ids rise with issue, so they also give the queue's order."""

    id: int
    activation_id: int
    shift: int
    unit: str
    provider: str
    dispatch: Dispatch
    period: Period
    reduce_kw: Decimal
    counted_kw: Decimal
    parameters: OrderSettings
    issued_at: datetime
    ack_due_at: datetime
    service: str
    duty: Duty
    version: int = 1
    status: Status = Status.ISSUED
    withdrawn_at: datetime | None = None
    first_sent_at: datetime | None = None
    sent_at: datetime | None = None  # of this version, as is the acknowledgement
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None
    declined_at: datetime | None = None
    declined_reason: str | None = None
    sites_acknowledged_kw: Decimal = ZERO  # the shares of the sites that have acknowledged
    unavailable_kw: Decimal = ZERO  # the most of it that is declared unavailable at any time
    known_unavailable_kw: Decimal = ZERO  # what `counted_kw` already leaves out for that

    @property
    def direction(self) -> Direction:
        return Direction.DELIVER if isinstance(self.duty, Deliver) else Direction.REDUCE

    def phase(self, now: datetime) -> Phase:
        if self.status is Status.RELEASED or now >= self.period.end:
            return Phase.ENDED
        if now < self.period.start:
            return Phase.UPCOMING
        return Phase.RUNNING if self.status is Status.ISSUED else Phase.ENDED

    def is_live(self, now: datetime) -> bool:
        return self.status is Status.ISSUED and now < self.period.end

    @property
    def served(self) -> Period | None:
        """The time that the unit answers for; None if the order is void."""
        return served_period(self.duty, self.period.start, self.withdrawn_at or self.period.end)

    @property
    def unavailable(self) -> bool:
        """Say whether more is declared unavailable than was allowed for when it was picked."""
        return self.unavailable_kw > self.known_unavailable_kw

    @property
    def is_disowned(self) -> bool:
        """Say whether the provider has said that it will not, or cannot, reduce."""
        return self.declined_at is not None or self.unavailable

    def is_overdue(self, now: datetime) -> bool:
        return self.acknowledged_at is None and now > self.ack_due_at

    def is_at_risk(self, now: datetime) -> bool:
        """Say whether the operator should not count on all of this power."""
        return self.is_live(now) and (self.is_overdue(now) or self.is_disowned)

    @property
    def acknowledged_kw(self) -> Decimal:
        return self.reduce_kw if self.acknowledged_at else self.sites_acknowledged_kw

    @property
    def disowned_kw(self) -> Decimal:
        if self.declined_at:
            return self.reduce_kw
        return max(ZERO, self.unavailable_kw - self.known_unavailable_kw)

    def overdue_kw(self, now: datetime) -> Decimal:
        return self.reduce_kw - self.acknowledged_kw if self.is_overdue(now) else ZERO

    def at_risk_kw(self, now: datetime) -> Decimal:
        """Add what is disowned to what is overdue, since they may be different sites' power."""
        if not self.is_live(now):
            return ZERO
        return min(self.reduce_kw, self.disowned_kw + self.overdue_kw(now))

    @property
    def owned_kw(self) -> Decimal:
        """What it counts for against the need, without what is disowned."""
        if self.declined_at:
            return ZERO
        return min(self.counted_kw, self.reduce_kw - self.unavailable_kw)

    def cover_kw(self, now: datetime) -> Decimal:
        """Return what it counts for against the need, without what is at risk."""
        if not self.is_at_risk(now):
            return self.counted_kw if self.status is Status.ISSUED else ZERO
        silent_kw = self.counted_kw * self.overdue_kw(now) / self.reduce_kw
        return max(ZERO, round(self.owned_kw - silent_kw, 3))

    def flags(self, now: datetime) -> set[Flag]:
        grace = timedelta(seconds=self.parameters.late_notice_seconds)
        sent_by = self.period.start - self.parameters.notice + grace
        raised = {
            Flag.LATE_NOTICE: (self.first_sent_at or self.withdrawn_at or now) > sent_by,
            Flag.DECLINED: self.declined_at is not None,
            Flag.UNAVAILABLE: self.unavailable_kw > 0,
        }
        return {flag for flag, is_raised in raised.items() if is_raised}


def ack_due_at(now: datetime, settings: OrderSettings) -> datetime:
    return now + settings.ack_minutes * MINUTE


def require_live(order: Order, now: datetime, attempted: str) -> None:
    """Refuse an order that is over. `attempted` is "cancelled", "shortened" or "declined"."""
    action = Message(f"order_action.{attempted}")
    if order.status is not Status.ISSUED:
        raise ConflictError(
            f"order_{order.status}",
            Message(f"order_over.{order.status}", order=order.id, action=action),
        )
    if now >= order.period.end:
        raise ConflictError(
            "order_ended", order=order.id, end=madrid(order.period.end), action=action
        )


def take_on(order: Order, now: datetime, by: str) -> Order:
    """Acknowledge an order's version. Once the order is over, a refusal stays on its record."""
    if order.is_live(now):
        order = replace(order, declined_at=None, declined_reason=None)
    if order.acknowledged_at is None:
        order = replace(order, acknowledged_at=now, acknowledged_by=by)
    return order


def withdraw(order: Order, now: datetime) -> Order:
    """Cancel an order that has not started, or release one that is running."""
    require_live(order, now, "cancelled")
    status = Status.CANCELLED if now < order.period.start else Status.RELEASED
    return replace(_next_version(order, now), status=status, withdrawn_at=now)


def shorten(order: Order, end: datetime, now: datetime) -> Order:
    require_live(order, now, "shortened")
    return replace(_next_version(order, now), period=Period(order.period.start, end))


def _next_version(order: Order, now: datetime) -> Order:
    return replace(
        order,
        version=order.version + 1,
        sent_at=None,
        acknowledged_at=None,
        acknowledged_by=None,
        sites_acknowledged_kw=ZERO,
        ack_due_at=ack_due_at(now, order.parameters),
    )
