"""An activation's timeline: a lane for each unit, with its orders and skips along the time."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from gateway.activations.records import ActivationView, OrderView, ShiftView
from gateway.core.periods import Period

MOST_LANES = 24


class Skipped(NamedTuple):
    start: datetime
    end: datetime
    reason: str


Bar = OrderView | Skipped


@dataclass(frozen=True, slots=True)
class Timeline:
    window: Period
    lanes: dict[str, list[Bar]]
    units_left_out: int

    @classmethod
    def of(cls, activation: ActivationView) -> "Timeline":
        # Only one bar of a unit fits in a shift: its latest order, or else its skip.
        bars: dict[str, dict[int, Bar]] = defaultdict(dict)
        for order in activation.orders:
            bars[order.unit][order.shift] = order
        for shift in activation.shifts:
            for skip in shift.skipped:
                bars[skip.unit].setdefault(
                    shift.number, Skipped(shift.start, shift.end, skip.reason)
                )
        lanes = {unit: list(bars[unit].values()) for unit in list(bars)[:MOST_LANES]}
        end = max([s.end for s in activation.shifts] + [o.end for o in activation.orders])
        return cls(Period(activation.start, end), lanes, len(bars) - len(lanes))

    def x(self, moment: datetime) -> str:
        return f"{(moment - self.window.start) / self.window.length:.3%}"

    def width(self, bar: Bar | ShiftView) -> str:
        return f"{(bar.end - bar.start) / self.window.length:.3%}"
