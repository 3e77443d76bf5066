"""When too little is being delivered. These alarms are slow to rise and to clear, so never flap."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from gateway.core.messages import Message
from gateway.core.periods import MADRID, iso
from gateway.events.rules.alarms import Alarm, AlarmKind, Standing
from gateway.monitoring.rules.board import Board, BoardShift
from gateway.monitoring.rules.order_alarms import order_subject
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.progress import OrderState, Outlook, Progress
from gateway.registry.rules.records import kw

KINDS = (AlarmKind.ORDER_FAILING, AlarmKind.SHIFT_SHORT)
CONFIRMED_AFTER = timedelta(seconds=20)  # so that a spike, or a unit that is ramping, raises none
CLEARED_AFTER = timedelta(minutes=2)


def is_confirmed(order: Order, progress: Progress, earlier: OrderState, now: datetime) -> bool:
    """Say whether a bad outlook is to be believed. `earlier` is that of `CONFIRMED_AFTER` ago."""
    if progress.outlook is not Outlook.HEADING_FOR_FAILURE:
        return True
    hold = timedelta(seconds=order.parameters.power_hold_seconds)
    # Readings that still hold may have been taken under a higher ceiling.
    has_just_fallen = any(
        this.start <= now < this.start + hold and (this.ceiling_kw or 0) < (last.ceiling_kw or 0)
        for last, this in pairwise(progress.quarters)
    )
    is_starting = now < order.period.start + CONFIRMED_AFTER
    return not (earlier.is_seen_to_comply or has_just_fallen or is_starting)


def active(board: Board) -> list[Alarm]:
    return [_short(shift) for shift in board.shifts if shift.is_short] + [
        _failing(each.order, each.state, board.now)
        for each in board.running.orders
        if each.state and each.state.is_failing
    ]


def lingering(board: Board, standing: Iterable[Standing]) -> set[int]:
    """Return the alarms that stand even with no cause in sight: it has just gone, or is unknown."""
    by_subject = {alarm.subject: alarm for alarm in standing}

    def is_recent(alarm: Standing) -> bool:
        return bool(alarm.cause_seen_at and abs(board.now - alarm.cause_seen_at) < CLEARED_AFTER)

    kept = set()
    for shift in (each for each in board.shifts if each.phase is Phase.RUNNING):
        is_unknown = False
        for each in shift.orders:
            if each.state and (alarm := by_subject.get(order_subject(each.order))):
                is_in_doubt = not each.state.is_seen_to_comply
                is_unknown |= is_in_doubt and each.state.live.unknown_kw > 0
                if is_in_doubt or is_recent(alarm):
                    kept.add(alarm.id)
        if (alarm := by_subject.get(shift_subject(shift))) and (is_unknown or is_recent(alarm)):
            kept.add(alarm.id)
    return kept


def shift_subject(shift: BoardShift) -> str:
    return f"shift:{shift.activation.id}:{shift.number}"


def _failing(order: Order, state: OrderState, now: datetime) -> Alarm:
    live = state.live
    trouble = Message(f"alarms.failing.{state.outlook}")
    told = Message("alarms.order", order=order.id, unit=order.unit, trouble=trouble)
    figures = None
    if live.delivered_kw is not None:
        delivered = kw(round(live.delivered_kw, 0))
        figures = Message("alarms.delivering", delivered=delivered, ordered=kw(order.reduce_kw))
    data = {"unit": order.unit, "outlook": state.outlook, "reduce_kw": float(order.reduce_kw)}
    data |= {"delivered_kw": _figure(live.delivered_kw), "unknown_kw": _figure(live.unknown_kw)}
    detail, subject = Message.join([told, figures]), order_subject(order)
    return Alarm(AlarmKind.ORDER_FAILING, subject, detail, data, order.provider, order.id, now)


def _short(shift: BoardShift) -> Alarm:
    assert shift.short_kw is not None
    assert shift.need_kw is not None
    detail = Message(
        "alarms.shift_short",
        activation=shift.activation.id,
        start=shift.period.start.astimezone(MADRID),
        end=shift.period.end.astimezone(MADRID),
        short=kw(max(Decimal(1), round(shift.short_kw, 0))),
        need=kw(shift.need_kw),
    )
    data = {
        "activation_id": shift.activation.id,
        "shift": shift.number,
        "start": iso(shift.period.start),
        "end": iso(shift.period.end),
        "need_kw": _figure(shift.need_kw),
        "short_kw": _figure(shift.short_kw),
    }
    seen_at = shift.now if shift.phase is Phase.RUNNING else None
    return Alarm(AlarmKind.SHIFT_SHORT, shift_subject(shift), detail, data, cause_seen_at=seen_at)


def _figure(power_kw: Decimal | None) -> float | None:
    return None if power_kw is None else round(float(power_kw), 3)
