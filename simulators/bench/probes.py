"""How long readings take from publication to commit, seen from outside Relevo."""

import asyncio
import math
import time
from datetime import UTC, datetime, timedelta
from random import Random

from simulators.bench.publisher import LoadPlan
from simulators.bench.rig import PATIENCE_SECONDS, Rig

_PER_SECOND = 10
_FIRST_LOOK_SECONDS = 0.05
_EPOCH = datetime.fromtimestamp(0, UTC)
_IS_STORED = "SELECT true FROM reporting.readings WHERE site = $1 AND ts = $2"


class Probes:
    """Follows a random sample of a paced load's own readings, until the database shows them.

    A lag runs from when the reading was due to be published until the answer that shows it, so it
    is never too short. One that never shows is infinite.
    """

    def __init__(self, rig: Rig, plan: LoadPlan, start: float) -> None:
        self._rig = rig
        self._plan = plan
        self._start = start
        self._lags: list[tuple[float, float]] = []  # seconds into the run, and the lag

    async def run(self) -> None:
        plan = self._plan
        wanted = math.ceil(plan.offset_ms(plan.count) / 1000 * _PER_SECOND)
        async with asyncio.TaskGroup() as following:
            for number in sorted(Random(0).sample(range(plan.count), min(wanted, plan.count))):
                await asyncio.sleep(self._start + plan.offset_ms(number) / 1000 - time.time())
                following.create_task(self._follow(number))

    def lags(self, since: float = 0, until: float = math.inf) -> list[float]:
        """Return the sorted lags of the readings due between those seconds of the run."""
        return sorted(lag for at, lag in self._lags if since <= at < until)

    async def _follow(self, number: int) -> None:
        plan = self._plan
        site, _ = plan.sites[number % len(plan.sites)]
        ts = _EPOCH + timedelta(milliseconds=plan.first_ms + plan.offset_ms(number))
        at = plan.offset_ms(number) / 1000
        due, look, lag = self._start + at, _FIRST_LOOK_SECONDS, math.inf
        while look < PATIENCE_SECONDS:
            await asyncio.sleep(due + look - time.time())
            if await self._rig.database.fetchval(_IS_STORED, site, ts):
                lag = time.time() - due
                break
            look += max(_FIRST_LOOK_SECONDS, look / 4)  # one look falls just short of 1 s
        self._lags.append((at, lag))
