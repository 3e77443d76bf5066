"""The shifts that an operator watches: what they need, what is ordered and what is delivered."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from functools import cached_property

from gateway.activations.rules.activations import Activation
from gateway.core.periods import Period
from gateway.orders.rules.duties import Interrupt
from gateway.orders.rules.live import Live, total
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.progress import OrderState
from gateway.orders.rules.verification import ZERO


@dataclass(frozen=True)
class BoardOrder:
    order: Order
    state: OrderState | None  # while it runs
    at_risk_kw: Decimal
    expected_kw: Decimal  # what the plan still counts on

    @property
    def cover_kw(self) -> Decimal:
        """What it gives toward the need. Where that is not measured, what is expected of it."""
        if self.state is None:
            return self.expected_kw
        live = self.state.live
        return (
            live.delivered_kw or ZERO
        ) + self.expected_kw * live.unknown_kw / self.order.reduce_kw

    @property
    def steady_cover_kw(self) -> Decimal:
        """The same, but with no dip counted until the order is found to be failing."""
        order = self.order
        if self.state is None or self.state.is_failing:
            return self.cover_kw
        if not self.state.is_seen_to_comply:
            return max(self.cover_kw, self.expected_kw)
        due_kw = order.counted_kw
        if isinstance(order.duty, Interrupt):  # it may keep to Pmax, and have had little to shed
            due_kw = min(due_kw, self.cover_kw * (1 + order.parameters.tolerance_percent / 100))
        return max(self.cover_kw, due_kw)


@dataclass(frozen=True, kw_only=True)
class Sums:
    now: datetime
    orders: Sequence[BoardOrder]  # those that stand
    need_kw: Decimal | None  # a provider is not told

    @cached_property
    def ordered_kw(self) -> Decimal:
        return _sum(each.order.reduce_kw for each in self.orders)

    @cached_property
    def acknowledged_kw(self) -> Decimal:
        return _sum(each.order.acknowledged_kw for each in self.orders)

    @cached_property
    def at_risk_kw(self) -> Decimal:
        return _sum(each.at_risk_kw for each in self.orders)


@dataclass(frozen=True, kw_only=True)
class BoardShift(Sums):
    activation: Activation
    number: int
    period: Period

    @property
    def phase(self) -> Phase:
        if self.now < self.period.start:
            return Phase.UPCOMING
        return Phase.RUNNING if self.now < self.period.end else Phase.ENDED

    @cached_property
    def live(self) -> Live | None:
        parts = [each.state.live for each in self.orders if each.state]
        return total(parts, self.now) if self.phase is Phase.RUNNING else None

    @cached_property
    def worst_first(self) -> list[BoardOrder]:
        def calm(each: BoardOrder) -> tuple[bool, ...]:
            looks_bad = each.state is not None and each.state.outlook.is_bad
            return not looks_bad, not each.at_risk_kw, each.order.acknowledged_at is not None

        return sorted(self.orders, key=calm)

    @cached_property
    def short_kw(self) -> Decimal | None:
        """The need that is not covered: as measured while it runs, and as planned until then."""
        if self.need_kw is None or self.phase is Phase.ENDED:
            return None
        return max(ZERO, round(self.need_kw - _sum(each.cover_kw for each in self.orders), 3))

    @cached_property
    def is_short(self) -> bool:
        """Whether that calls for action. Orders that keep within their tolerance do not."""
        steady_kw = _sum(each.steady_cover_kw for each in self.orders)
        planned_kw = _sum(each.order.counted_kw for each in self.orders)
        need_kw = self.need_kw or ZERO
        return bool(self.short_kw) and round(need_kw - min(steady_kw, planned_kw), 3) > 0


@dataclass(frozen=True, kw_only=True)
class Running(Sums):
    """All the shifts that are running. One's surplus does not make up for another's shortfall."""

    live: Live
    short_kw: Decimal | None


@dataclass(frozen=True)
class Board:
    now: datetime
    shifts: Sequence[BoardShift]  # earliest first
    knows_need: bool = True

    @cached_property
    def running(self) -> Running:
        shifts = [shift for shift in self.shifts if shift.phase is Phase.RUNNING]
        orders = [each for shift in shifts for each in shift.orders]
        return Running(
            now=self.now,
            orders=orders,
            need_kw=_sum(s.need_kw or ZERO for s in shifts) if self.knows_need else None,
            live=total([each.state.live for each in orders if each.state], self.now),
            short_kw=_sum(s.short_kw or ZERO for s in shifts) if self.knows_need else None,
        )

    @cached_property
    def by_provider(self) -> dict[str, "Board"]:
        """What each provider that has an order may see."""
        shifts = defaultdict(list)
        for shift in self.shifts:
            own = defaultdict(list)
            for each in shift.orders:
                own[each.order.provider].append(each)
            for provider, orders in own.items():
                shifts[provider].append(replace(shift, orders=orders, need_kw=None))
        return {code: Board(self.now, own, knows_need=False) for code, own in shifts.items()}

    def seen_by(self, provider: str | None) -> "Board":
        if provider is None:
            return self
        return self.by_provider.get(provider) or Board(self.now, [], knows_need=False)


def _sum(powers_kw: Iterable[Decimal]) -> Decimal:
    return sum(powers_kw, ZERO)
