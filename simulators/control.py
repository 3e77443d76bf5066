"""What a controller decides, and what its meter then reads. No I/O, no clock, no chance."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from gateway.core.periods import QUARTER, Period, ceil, floor
from simulators.client import Json, period_of
from simulators.fleet import Behaviour, Site, Unit
from simulators.loads import noise

BACKLOG = timedelta(hours=24)  # what a meter remembers, and reports after a jump of the clock

_AIM = 0.98  # of its limit, which leaves room for the ripple
_RIPPLE = 0.01
_RIPPLE_SECONDS = 300  # divides a quarter-hour, so the ripple adds no energy to one
_PART_SHED = 0.6  # of what is asked, by a site that sheds too little
_LATE_BY = timedelta(minutes=10)
_RAMP = timedelta(minutes=10)
_BACK_AFTER = timedelta(minutes=10)  # the order's end, for a site that drops out
_RESET_AFTER = timedelta(minutes=20)  # the order's start
_SKEW = timedelta(minutes=2)  # ahead, but not so far that readings are refused
_K_MARGIN = Decimal("1.5")


@dataclass(frozen=True, slots=True)
class Limit:
    period: Period  # an interruption's starts and ends at any second
    kw: float
    order_start: datetime
    is_residual_power: bool = False  # which is at the site's meter, whoever is told of it


Limits = Sequence[Limit]


def limit_at(limits: Limits, instant: datetime) -> Limit | None:
    """Return the limit in force at an instant. Of two, the lower holds."""
    in_force = (limit for limit in limits if instant in limit.period)
    return min(in_force, key=lambda limit: limit.kw, default=None)


def limits_in(orders: Iterable[Json], unit: str) -> Limits:
    """Read a unit's limits from the entries of an order book."""
    return [
        Limit(period_of(entry), entry["kw"], period_of(order).start, "option" in order)
        for order in orders
        if order["unit"] == unit and order["status"] == "issued"
        for entry in order["limits"]
        if entry["kw"] is not None
    ]


def share_of(ceilings: Limits, unit: Unit, site: Site) -> Limits:
    """Turn a unit's ceilings at busbars into limits at one site's meter, as a platform would."""
    share = site.peak_kw / sum(member.peak_kw for member in unit.sites)
    return [
        limit
        if limit.is_residual_power
        else replace(limit, kw=limit.kw * share / site.busbar_factor(limit.period.start, _K_MARGIN))
        for limit in ceilings
    ]


def draw_kw(site: Site, instant: datetime, limit: Limit | None) -> float:
    kw, second = site.normal_kw(instant), int(instant.timestamp())
    if site.noise_seed is not None:
        kw *= noise(site.noise_seed, second)
    if limit is not None:
        kw -= max(0, kw - limit.kw * _AIM) * _part_shed(site, instant - limit.order_start)
    return kw * (1 + _RIPPLE * math.sin(math.tau * second / _RIPPLE_SECONDS))


def _part_shed(site: Site, elapsed: timedelta) -> float:
    if site.behaviour is Behaviour.RAMPS_LATE:
        return min(1, max(0, (elapsed - _LATE_BY) / _RAMP))
    return _PART_SHED if site.behaviour is Behaviour.SHEDS_TOO_LITTLE else 1


def _is_cut_off(instant: datetime, limit: Limit | None) -> bool:
    return limit is not None and instant > limit.order_start + QUARTER


Reading = dict[str, Any]


class _Mark(NamedTuple):
    """A meter's state at one time, from which its readings until the next mark follow."""

    at: datetime
    counter_kwh: float
    limit: Limit | None


@dataclass(slots=True)
class Meter:
    """A site's meter. It goes on counting whether or not its readings are reported."""

    site: Site
    next_at: datetime  # by its own clock
    counter_kwh: float = 0
    quarters_kwh: dict[datetime, float] = field(default_factory=dict)
    silent_quarters: set[datetime] = field(default_factory=set)
    latest: Reading | None = None  # None while it is silent
    _marks: deque[_Mark] = field(default_factory=deque)
    _held: list[Reading] = field(default_factory=list)
    _back_at: datetime | None = None

    def run(self, until: datetime, limits: Limits) -> list[Reading]:
        """Return the readings to report, up to and including `until` by the gateway's clock."""
        if self.site.behaviour is Behaviour.SKEWED_CLOCK:
            until += _SKEW
        readings: list[Reading] = []
        due = [x for x in limits if x.period.start <= until and self.next_at < x.period.end]
        while (instant := self.next_at) <= until:
            quarter = floor(instant)
            limit = limit_at(due, instant) if due else None
            if instant == quarter or not self._marks or self._marks[-1].limit != limit:
                self._mark(limit)
            self.latest = self._step(quarter, limit)
            if self.latest is not None:
                self._held.append(self.latest)
            if self.site.behaviour is Behaviour.DROPS_OUT and limit and _is_cut_off(instant, limit):
                self._back_at = limit.period.end + _BACK_AFTER
            if self._back_at is None or instant >= self._back_at:
                readings += self._held
                self._held.clear()
        return readings

    def recall(self, gap: Period) -> list[Reading]:
        """Return again a period's readings, both ends included. Cut off, it gives none."""
        if self._held or not self._marks:
            return []
        ends = [*(mark.at for mark in self._marks), self.next_at][1:]
        readings = []
        for mark, end in zip(self._marks, ends, strict=True):
            if mark.at <= gap.end and gap.start < end:
                again = Meter(self.site, mark.at, mark.counter_kwh)
                while (instant := again.next_at) < end:
                    reading = again._step(floor(instant), mark.limit)
                    if reading and gap.start <= instant <= gap.end:
                        readings.append(reading)
        return readings

    def kwh_in(self, period: Period) -> float:
        """Return a period's energy by the counter, which must have been reported at both ends."""
        first, *_, last = self.recall(period)
        return float(last["e_kwh"] - first["e_kwh"])

    def _mark(self, limit: Limit | None) -> None:
        self._marks.append(_Mark(self.next_at, self.counter_kwh, limit))
        while self._marks[0].at < self.next_at - BACKLOG:
            self.quarters_kwh.pop(oldest := self._marks.popleft().at, None)
            self.silent_quarters.discard(oldest)

    def _step(self, quarter: datetime, limit: Limit | None) -> Reading | None:
        site, instant = self.site, self.next_at
        may_reset = site.behaviour is Behaviour.COUNTER_RESET
        if (
            may_reset
            and limit
            and instant == ceil(limit.order_start + _RESET_AFTER, site.report_every)
        ):
            self.counter_kwh = 0
        kw = draw_kw(site, instant, limit)
        figures = {"p_kw": round(kw, 3), "e_kwh": round(self.counter_kwh, 3)}
        kwh = kw * site.report_every.total_seconds() / 3600
        self.counter_kwh += kwh
        self.quarters_kwh[quarter] = self.quarters_kwh.get(quarter, 0) + kwh
        self.next_at += site.report_every
        if site.behaviour is Behaviour.GOES_SILENT and _is_cut_off(instant, limit):
            self.silent_quarters.add(quarter)
            return None
        return {"ts": int(instant.timestamp()), **figures}


@dataclass(slots=True)
class Installation:
    """A site at work: its meter, and the limits that it has been given."""

    unit: Unit
    meter: Meter
    limits: Limits = ()

    @property
    def site(self) -> Site:
        return self.meter.site

    def run(self, until: datetime) -> list[Reading]:
        if self.meter.next_at < until - BACKLOG - QUARTER:
            self.restart(until - BACKLOG)
        return self.meter.run(until, self.limits)

    def restart(self, since: datetime) -> None:
        self.meter = Meter(self.site, floor(since))
