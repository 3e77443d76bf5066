"""When the database's disk needs a person's attention."""

from dataclasses import dataclass
from datetime import timedelta

from gateway.core.messages import Message
from gateway.events.rules.alarms import Alarm, AlarmKind

GB = 10**9
GROWTH_OVER = timedelta(days=1)  # long enough to even out the dropping of chunks
_SHORTEST_TREND = timedelta(hours=1)
_RESERVE_SHARE = 0.1
_LARGEST_RESERVE_BYTES = 5 * GB  # the write-ahead log may take 4
_WARNING_DAYS = 3
_CLEARING_MARGIN = 1.25


@dataclass(frozen=True, slots=True)
class Disk:
    total_bytes: int
    free_bytes: int
    growth_bytes_per_day: float | None = None

    @property
    def days_left(self) -> float | None:
        growth = self.growth_bytes_per_day
        return self.free_bytes / growth if growth and growth > 0 else None

    def is_filling(self, *, was_filling: bool = False) -> bool:
        """Say whether room is short. Clearing the alarm takes more, so that it does not flap."""
        reserve = min(self.total_bytes * _RESERVE_SHARE, _LARGEST_RESERVE_BYTES)
        needed = reserve + _WARNING_DAYS * max(self.growth_bytes_per_day or 0, 0)
        return self.free_bytes < needed * (_CLEARING_MARGIN if was_filling else 1)

    @property
    def message(self) -> Message:
        sizes = {"free_gb": self.free_bytes / GB, "total_gb": self.total_bytes / GB}
        if self.days_left is None:
            return Message("alarms.disk_room", **sizes)
        return Message("alarms.disk_room_and_days", **sizes, days=self.days_left)

    def __str__(self) -> str:
        return str(self.message)


def growth_per_day(grown_bytes: int, over: timedelta) -> float | None:
    return grown_bytes * (timedelta(days=1) / over) if over >= _SHORTEST_TREND else None


def alarm(disk: Disk) -> Alarm:
    return Alarm(
        AlarmKind.DISK_FILLING,
        "database",
        Message("alarms.disk_filling", room=disk.message),
        {
            "free_bytes": disk.free_bytes,
            "total_bytes": disk.total_bytes,
            "days_left": disk.days_left and round(disk.days_left, 1),
        },
    )
