"""A fleet reporting in real time, evenly over its period, and how late its readings are stored."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from random import Random

from simulators.client import Api
from simulators.control import Reading
from simulators.controller import Controller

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
