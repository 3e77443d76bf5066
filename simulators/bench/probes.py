"""How long a paced load's readings take to be committed."""

import asyncio
import math
import time
from datetime import timedelta
from random import Random

from gateway.core.periods import EPOCH
from simulators.bench.publisher import LoadPlan
from simulators.bench.results import TargetCheck
from simulators.bench.rig import PATIENCE_SECONDS, Rig
from simulators.client import Json
from simulators.figures import percentile, percentiles, rounded

_MOST_GROWTH_SECONDS = 0.25
_PROBES_PER_SECOND = 10
_FIRST_LOOK_SECONDS = 0.05
_IS_STORED = "SELECT true FROM reporting.readings WHERE site = $1 AND ts = $2"


class Probes:
    """Follows a random sample of a paced load's own readings, until the database shows them.

    A lag runs from when the reading was due to be published until the answer that shows it, so it
    is never too short. One that never shows is infinite.
    """

    def __init__(self, relevo: Rig, plan: LoadPlan, start: float) -> None:
        self._relevo = relevo
        self._plan = plan
        self._start = start
        self._lags: list[tuple[float, float]] = []  # seconds into the run, and the lag

    async def run(self) -> None:
        plan = self._plan
        wanted = math.ceil(plan.offset_ms(plan.count) / 1000 * _PROBES_PER_SECOND)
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
        ts = EPOCH + timedelta(milliseconds=plan.first_ms + plan.offset_ms(number))
        at = plan.offset_ms(number) / 1000
        due, look, lag = self._start + at, _FIRST_LOOK_SECONDS, math.inf
        while look < PATIENCE_SECONDS:
            await asyncio.sleep(due + look - time.time())
            if await self._relevo.database.fetchval(_IS_STORED, site, ts):
                lag = time.time() - due
                break
            look += max(_FIRST_LOOK_SECONDS, look / 4)  # one look falls just short of 1 s
        self._lags.append((at, lag))


def lag_rows(probes: Probes, sites: int, seconds: float) -> list[TargetCheck]:
    early = percentile(probes.lags(until=seconds / 5), 50)
    late = percentile(probes.lags(since=seconds * 4 / 5), 50)
    lags = probes.lags()
    share = sum(lag <= 1 for lag in lags) / len(lags)
    return [
        TargetCheck(
            f"Lag of {sites:,} sites over {seconds:,.0f} s",
            "not growing",
            f"median {early:.2f} s at first, {late:.2f} s at last",
            late <= early + _MOST_GROWTH_SECONDS,
        ),
        TargetCheck(
            "Committed within 1 s", "99%", f"{share:.2%} of {len(lags):,} probes", share >= 0.99
        ),
    ]


def summary(lags: list[float]) -> Json:
    return rounded(percentiles(lags, {"median": 50, "p99": 99, "worst": 100}), 3)
