"""Reading back over HTTP every reading that the sites took, and comparing it."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from gateway.core.periods import Period
from simulators.client import Api, span
from simulators.control import Installation

_CALLS_AT_ONCE = 4
_PAUSE_SECONDS = 0.5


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
