"""What has been read of running orders' past, so that a round need only read the present."""

import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from gateway.core.periods import MINUTE, Period
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Draw

Figure = TypeVar("Figure")


@dataclass(slots=True)
class _Read:
    by_order: dict[tuple[int, int], Any] = field(default_factory=dict)  # by id and version
    seconds: float = 0


class PastReads:
    """Late readings can change the past, so its parts take turns to be read again."""

    def __init__(self) -> None:
        self._reads: dict[Hashable, _Read] = {}  # oldest first
        self._seconds_left = 0.0

    async def get(
        self,
        part: Hashable,
        orders: Sequence[Order],
        read: Callable[[Sequence[Order]], Awaitable[dict[int, Figure]]],
    ) -> dict[int, Figure]:
        """Return each order's figure for a part of the past, reading those that are not kept."""
        kept = self._reads.setdefault(part, _Read())
        if missing := [o for o in orders if (o.id, o.version) not in kept.by_order]:
            started = time.monotonic()
            found = await read(missing)
            kept.by_order |= {(o.id, o.version): found[o.id] for o in missing}
            kept.seconds += time.monotonic() - started
        return {order.id: kept.by_order[order.id, order.version] for order in orders}

    async def samples(
        self,
        since: datetime,
        now: datetime,
        running: Sequence[Order],
        present: Mapping[int, Draw],
        read: Callable[[Period, Sequence[Order]], Awaitable[dict[int, Draw]]],
    ) -> dict[int, list[Draw]]:
        """Return each order's draw at the end of each minute. The last is the `present` one."""
        samples = defaultdict(list)
        while since < now:
            minute = Period(since, min(since + MINUTE, now))
            own = [order for order in running if order.period.overlaps(minute)]
            is_over = minute.end < now
            found = await self.get(minute, own, partial(read, minute)) if is_over else present
            for order in own:
                draw, start = found[order.id], max(since, order.period.start)
                if (draw.start, draw.end) != (start, minute.end):
                    draw = replace(draw, start=start, end=minute.end)
                samples[order.id].append(draw)
            since = minute.end
        return samples

    def forget(self, part: Hashable) -> None:
        del self._reads[part]

    def forget_oldest(self, seconds: float) -> None:
        """Forget what takes so long to read. Any excess is taken from the calls that follow."""
        self._seconds_left = min(0, self._seconds_left) + seconds
        while self._reads and self._seconds_left > 0:
            self._seconds_left -= self._reads.pop(next(iter(self._reads))).seconds
