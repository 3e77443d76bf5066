"""Each point's value, from the board."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from adapters.iec104.messages import Value
from gateway.core.context import Transaction
from gateway.monitoring import board
from gateway.monitoring.iec104 import store
from gateway.monitoring.iec104.points import OF_A_UNIT, OF_TOTALS, TOTALS_BLOCK, Point
from gateway.monitoring.rules.board import Board, BoardOrder
from gateway.orders.rules.live import Live, total
from gateway.orders.rules.progress import OrderState, Outlook

_FRESH_FOR = timedelta(seconds=15)


class Snapshot(NamedTuple):
    values: dict[int, Value]  # by address
    periodic: list[int]


async def read(tx: Transaction) -> Snapshot:
    return snapshot(await board.read(tx), await store.blocks(tx.conn, tx.now))


def snapshot(shown: Board, blocks: Iterable[store.Block]) -> Snapshot:
    found = Snapshot({}, [])

    def put(block: int, points: Sequence[Point], values: dict[str, Value], *, repeat: bool) -> None:
        found.values.update({point.address(block): values[point.name] for point in points})
        if repeat:
            found.periodic.extend(point.address(block) for point in points if point.is_periodic)

    orders = [each for shift in shown.shifts for each in shift.orders]
    totals = _of_orders(orders, shown.running.live, shown.running.short_kw, shown.now)
    put(TOTALS_BLOCK, OF_TOTALS, totals | {"need_kw": _kw(shown.running.need_kw)}, repeat=True)

    by_unit = defaultdict(list)
    for each in orders:
        by_unit[each.order.unit].append(each)
    idle = _of_a_unit([], shown.now)
    absent = {point.name: Value(None, point.is_bit) for point in OF_A_UNIT}
    for number, unit, provider in blocks:
        if own := by_unit.get(unit):
            put(number, OF_A_UNIT, _of_a_unit(own, shown.now), repeat=any(o.state for o in own))
        else:
            put(number, OF_A_UNIT, idle if provider else absent, repeat=False)
    return found


def _of_a_unit(orders: Sequence[BoardOrder], now: datetime) -> dict[str, Value]:
    running = next((each for each in orders if each.state), None)  # a unit has one at a time
    if running and running.state:
        live = running.state.live
        short_kw = max(Decimal(0), running.order.reduce_kw - live.high_kw)
    else:
        live, short_kw = total([], now), Decimal(0)
    return _of_orders(orders, live, short_kw, now) | {
        "power_kw": _measured(live.power_kw, live, now),
        "limit_kw": _measured(live.limit_kw, live, now),
        "programme_kw": _measured(live.programme_kw, live, now),
    }


def _of_orders(
    orders: Sequence[BoardOrder], live: Live, short_kw: Decimal | None, now: datetime
) -> dict[str, Value]:
    """Return what the totals and a unit both have. `live` and `short_kw` are of those running."""
    states = [each.state for each in orders if each.state]
    is_acknowledged = bool(orders) and all(each.order.acknowledged_at for each in orders)
    return {
        "ordered_kw": _kw(sum(each.order.reduce_kw for each in orders if each.state)),
        "delivered_kw": _measured(live.delivered_kw, live, now),
        "unknown_kw": _kw(live.unknown_kw),
        "short_kw": _measured(None if live.delivered_kw is None else short_kw, live, now),
        "at_risk_kw": _kw(sum(each.at_risk_kw for each in orders)),
        "upcoming": Value(len(states) < len(orders), is_bit=True),
        "running": Value(bool(states), is_bit=True),
        "acknowledged": Value(is_acknowledged, is_bit=True),
        "at_risk": Value(any(each.at_risk_kw for each in orders), is_bit=True),
        "failing": Value(_is_failing(states), is_bit=True, is_stale=_has_lapsed(live, now)),
    }


def _is_failing(states: Sequence[OrderState]) -> bool | None:
    if any(state.is_failing for state in states):
        return True
    is_unknown = any(s.outlook is Outlook.UNKNOWN or s.live.delivered_kw is None for s in states)
    return None if is_unknown else False


def _kw(power_kw: Decimal | int | None) -> Value:
    return Value(None if power_kw is None else float(power_kw))


def _measured(power_kw: Decimal | None, live: Live, now: datetime) -> Value:
    return _kw(power_kw)._replace(is_stale=_has_lapsed(live, now), at=live.as_of)


def _has_lapsed(live: Live, now: datetime) -> bool:
    """Say whether measuring has stopped. The board then keeps only the time of the last figure."""
    return live.delivered_kw is None and live.as_of is not None and now - live.as_of > _FRESH_FOR
