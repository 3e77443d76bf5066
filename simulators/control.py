"""What a controller decides, and what its meter then reads. No I/O, no clock, no chance."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from gateway.rules.periods import QUARTER, floor
from simulators.fleet import Behaviour, Site, Unit

REPORT_EVERY = timedelta(seconds=10)

_AIM = 0.98  # of its limit, which leaves room for the ripple
_RIPPLE = 0.01
_RIPPLE_SECONDS = 300  # divides a quarter-hour, so the ripple adds no energy to one
_PART_SHED = 0.6  # of what is asked, by a site that sheds too little
_K_MARGIN = Decimal("1.5")


@dataclass(frozen=True, slots=True)
class Limit:
    kw: float
    order_start: datetime


Limits = Mapping[datetime, Limit]  # by quarter-hour


def limits_in(orders: Iterable[Mapping[str, Any]], unit: str) -> Limits:
    """Read a unit's limits from the entries of an order book. Of two, the lower holds."""
    found: dict[datetime, Limit] = {}
    for order in orders:
        if order["unit"] != unit or order["status"] != "issued":
            continue
        for entry in order["limits"]:
            quarter, kw = datetime.fromisoformat(entry["start"]), entry["kw"]
            if kw is not None and (quarter not in found or kw < found[quarter].kw):
                found[quarter] = Limit(kw, datetime.fromisoformat(order["start"]))
    return found


def share_of(ceilings: Limits, unit: Unit, site: Site) -> Limits:
    """How a provider's platform turns a ceiling at busbars into a limit at one site's meter."""
    share = site.peak_kw / sum(member.peak_kw for member in unit.sites)
    return {
        quarter: Limit(limit.kw * share / site.busbar_factor(quarter, _K_MARGIN), limit.order_start)
        for quarter, limit in ceilings.items()
    }


def draw_kw(site: Site, instant: datetime, limit: Limit | None) -> float:
    kw = site.normal_kw(instant)
    if limit is not None:
        asked_kw = max(0, kw - limit.kw * _AIM)
        kw -= asked_kw * (_PART_SHED if site.behaviour is Behaviour.SHEDS_TOO_LITTLE else 1)
    return kw * (1 + _RIPPLE * math.sin(math.tau * instant.timestamp() / _RIPPLE_SECONDS))


def is_silent(site: Site, instant: datetime, limit: Limit | None) -> bool:
    return (
        site.behaviour is Behaviour.GOES_SILENT
        and limit is not None
        and instant > limit.order_start + QUARTER
    )


@dataclass(slots=True)
class Meter:
    """A site's meter. It goes on counting whether or not its readings are reported."""

    site: Site
    next_at: datetime
    counter_kwh: float = 0
    quarters_kwh: dict[datetime, float] = field(default_factory=dict)

    def run(self, until: datetime, limits: Limits) -> list[dict[str, Any]]:
        """Give the readings to report, up to and including `until`."""
        readings = []
        while (instant := self.next_at) <= until:
            quarter = floor(instant)
            limit = limits.get(quarter)
            kw = draw_kw(self.site, instant, limit)
            if not is_silent(self.site, instant, limit):
                figures = {"p_kw": round(kw, 3), "e_kwh": round(self.counter_kwh, 3)}
                readings.append({"ts": int(instant.timestamp()), **figures})
            kwh = kw * REPORT_EVERY.total_seconds() / 3600
            self.counter_kwh += kwh
            self.quarters_kwh[quarter] = self.quarters_kwh.get(quarter, 0) + kwh
            self.next_at += REPORT_EVERY
        return readings
