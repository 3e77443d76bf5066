"""How a change of need or of end falls on an activation's shifts and orders."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal

from gateway.activations.rules.activations import Shift, has_notice, require_duration
from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, madrid, require_aligned
from gateway.orders.rules.orders import Order, shorten, withdraw

ZERO = Decimal(0)


@dataclass(frozen=True, slots=True)
class Amendment:
    """A new need, a new end, or with neither, a request to replace the power at risk."""

    need_kw: Decimal | None = None
    end: datetime | None = None
    shift: int | None = None  # the only one to make replacements in
    exclude: tuple[str, ...] = ()  # added to the activation's
    readmit: tuple[str, ...] = ()  # taken off them


@dataclass(slots=True)
class ShiftChange:
    shift: Shift  # as amended
    orders: list[Order] = field(default_factory=list)  # withdrawn or shortened
    missing_kw: Decimal = ZERO  # to pick from the queue
    too_late: bool = False  # more was wanted, but the shift's notice has run out


def check_new_end(start: datetime, end: datetime, now: datetime) -> None:
    require_aligned(Period(start, end))
    if end < now:
        raise InvalidError("end_in_the_past", end=madrid(end))


def open_shifts(shifts: Sequence[Shift], only: int | None, now: datetime) -> list[Shift]:
    """Return the shifts that an amendment reaches."""
    found = [s for s in shifts if not s.dropped and now < s.period.end and only in (None, s.number)]
    if only is not None and not found:
        raise InvalidError("shift_not_open", shift=only)
    return found


def amend_shift(
    shift: Shift,
    orders: Sequence[Order],
    amendment: Amendment,
    now: datetime,
    settings: OrderSettings,
) -> ShiftChange:
    """Apply an amendment to a shift that has not ended. `orders` are in order of picking."""
    live = [order for order in orders if order.shift == shift.number and order.is_live(now)]
    if amendment.end is not None and amendment.end <= shift.period.start:
        dropped = replace(shift, need_kw=ZERO, dropped=True)
        return ShiftChange(dropped, [withdraw(order, now) for order in live])

    change = ShiftChange(shift)
    if amendment.need_kw is not None:
        _change_need(change, live, amendment.need_kw, now, settings)
    elif amendment.end is None:
        cover_kw = sum((order.cover_kw(now) for order in live), ZERO)
        _top_up(change, shift.need_kw - cover_kw, now, settings)

    if amendment.end is not None and amendment.end < shift.period.end:
        period = Period(shift.period.start, amendment.end)
        if now < period.start:
            require_duration(period, settings)
        change.shift = replace(change.shift, period=period)
        change.orders += [shorten(order, amendment.end, now) for order in live]
    return change


def _change_need(
    change: ShiftChange, live: list[Order], need_kw: Decimal, now: datetime, settings: OrderSettings
) -> None:
    """Withdraw the last picked while the rest cover a lower need, taking them out of `live`."""
    if need_kw < change.shift.need_kw:
        while live and _owned_kw(live[:-1]) >= need_kw:
            change.orders.append(withdraw(live.pop(), now))
    _top_up(change, need_kw - _owned_kw(live), now, settings)
    if need_kw < change.shift.need_kw or not change.too_late:
        change.shift = replace(change.shift, need_kw=need_kw)


def _top_up(
    change: ShiftChange, missing_kw: Decimal, now: datetime, settings: OrderSettings
) -> None:
    if missing_kw <= 0:
        return
    if has_notice(change.shift.period.start, now, settings):
        change.missing_kw = missing_kw
    else:
        change.too_late = True


def _owned_kw(orders: Sequence[Order]) -> Decimal:
    return sum((order.owned_kw for order in orders), ZERO)
