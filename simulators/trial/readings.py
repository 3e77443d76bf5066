"""A load test's readings: sent evenly in real time, timed until stored, and read back."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from random import Random

from gateway.core.periods import Period
from simulators.client import Api, span
from simulators.control import Installation, Reading
from simulators.controller import Controller

_CALLS_AT_ONCE = 4
_PAUSE_SECONDS = 0.5
_TURNS_PER_SECOND = 5  # each turn follows one reading
_LOOK_SECONDS = 0.02


class LiveReporting:
    def __init__(self, api: Api, controllers: Sequence[Controller], wait_seconds: float) -> None:
        self.lags: list[float] = []  # infinite for a reading that never showed
        self.behind_seconds = 0.0  # the most by which this program was late to send
        self._api = api
        self._wait_seconds = wait_seconds
        self._sites = [(login, code) for login in controllers for code in login.reporting]
        Random(0).shuffle(self._sites)

    async def run(self, start: datetime, seconds: float, period: timedelta) -> None:
        """Report for `seconds`. The sandbox's clock must show `start` now, and run at speed 1."""
        began, turns = time.monotonic(), int(period.total_seconds()) * _TURNS_PER_SECOND
        async with asyncio.TaskGroup() as probes:
            for turn in range(max(1, round(seconds * _TURNS_PER_SECOND))):
                due = turn / _TURNS_PER_SECOND
                await asyncio.sleep(began + due - time.monotonic())
                self.behind_seconds = max(self.behind_seconds, time.monotonic() - began - due)
                shares: dict[Controller, list[str]] = defaultdict(list)
                for login, code in self._sites[turn % turns :: turns]:
                    shares[login].append(code)
                if not shares:
                    continue
                followed = next(iter(shares))
                since, before = time.monotonic(), followed.last_sent
                until = start + timedelta(seconds=due)
                await asyncio.gather(*(c.report(until, codes) for c, codes in shares.items()))
                if (reading := followed.last_sent) and reading is not before:
                    probes.create_task(self._follow(followed, reading, since))

    async def _follow(self, login: Controller, reading: Reading, since: float) -> None:
        """Time a reading from before it was sent until an answer shows it, so never too short."""
        path = f"/sites/{reading.get('site', login.code)}/telemetry"
        ts = datetime.fromtimestamp(reading["ts"], UTC)
        window = {"start": ts.isoformat(), "end": (ts + timedelta(seconds=1)).isoformat()}
        while (age := time.monotonic() - since) < self._wait_seconds:
            await asyncio.sleep(max(_LOOK_SECONDS, age / 4))
            if await self._api.items(path, **window):
                self.lags.append(time.monotonic() - since)
                return
        self.lags.append(math.inf)


@dataclass(slots=True)
class ReadingsCheck:
    stored: int = 0  # as they were sent
    lost: int = 0
    wrong: int = 0  # stored with other values, twice, or never sent
    sites_amiss: set[str] = field(default_factory=set)

    async def check(
        self, api: Api, sites: Sequence[Installation], period: Period, wait_seconds: float
    ) -> None:
        """Wait for what is missing while more keeps coming, and for `wait_seconds` after that."""
        counts: dict[str, tuple[int, int, int]] = {}

        async def count(left: Iterator[Installation]) -> None:
            for site in left:
                counts[site.site.code] = await _count(api, site, period)

        stored, moved_at = 0, time.monotonic()
        while sites:
            began, left = time.monotonic(), iter(sites)
            await asyncio.gather(*(count(left) for _ in range(_CALLS_AT_ONCE)))
            sites = [site for site in sites if counts[site.site.code][1]]
            if (so_far := sum(each[0] for each in counts.values())) > stored:
                stored, moved_at = so_far, time.monotonic()
            elif began - moved_at >= wait_seconds:
                break
            await asyncio.sleep(_PAUSE_SECONDS if sites else 0)
        self.stored += stored
        for code, (_, lost, wrong) in counts.items():
            self.lost += lost
            self.wrong += wrong
            if lost or wrong:
                self.sites_amiss.add(code)


async def _count(api: Api, site: Installation, period: Period) -> tuple[int, int, int]:
    """Count a site's readings that are stored, lost and wrong."""
    items = await api.items(f"/sites/{site.site.code}/telemetry", **span(period))
    found = {datetime.fromisoformat(i["ts"]).timestamp(): (i["p_kw"], i["e_kwh"]) for i in items}
    sent = {
        reading["ts"]: (reading["p_kw"], reading["e_kwh"]) for reading in site.meter.recall(period)
    }
    same = len(sent.items() & found.items())
    return same, len(sent.keys() - found.keys()), len(items) - same
