"""Lays out an activation: a lane for each unit, with its orders and skips along the time."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

from gateway.core.database.connections import Row
from gateway.core.periods import Period

MOST_LANES = 24


@dataclass(frozen=True, slots=True)
class Timeline:
    window: Period
    lanes: dict[str, list[Row]]  # a skip is told from an order by its `reason`
    units_left_out: int

    @classmethod
    def of(cls, activation: Row) -> "Timeline":
        shifts = activation["shifts"]
        skips = [
            skip | {"start": shift["start"], "end": shift["end"], "shift": shift["number"]}
            for shift in shifts
            for skip in shift["skipped"]
        ]
        # Only one bar of a unit fits in a shift: its latest order, or else its skip.
        bars: dict[str, dict[int, Row]] = defaultdict(dict)
        for order in activation["orders"]:
            bars[order["unit"]][order["shift"]] = order
        for skip in skips:
            bars[skip["unit"]].setdefault(skip["shift"], skip)
        lanes = {unit: list(bars[unit].values()) for unit in list(bars)[:MOST_LANES]}
        end = max(each["end"] for each in (*shifts, *activation["orders"]))
        return cls(Period(activation["start"], end), lanes, len(bars) - len(lanes))

    def x(self, moment: datetime) -> str:
        return f"{(moment - self.window.start) / self.window.length:.3%}"

    def width(self, bar: Row) -> str:
        return f"{(bar['end'] - bar['start']) / self.window.length:.3%}"
