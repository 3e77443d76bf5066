"""One load test: report in real time, take orders, play the ordered hour, and check it all."""

import asyncio
import math
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import uuid4

import httpx

from gateway.core.messages import Message
from gateway.core.periods import QUARTER, Period, madrid
from simulators import enrolment, field
from simulators.client import GatewayAccess, Json, RetryingApi, SimulationError, span
from simulators.control import Installation, Meter
from simulators.figures import percentiles, rounded
from simulators.fleet import Unit
from simulators.trial.expected import expect
from simulators.trial.readings import LiveReporting, ReadingsCheck

_AROUND = timedelta(minutes=2)  # reported before the order
_AFTER = timedelta(minutes=11)  # and after it, by when a site that dropped out is back
_POLL_SECONDS = 0.25
_NAMED = 5


@dataclass(frozen=True, slots=True)
class LoadTestPlan:
    units: Sequence[Unit]
    prefix: str
    seconds: float
    wait_seconds: float


class _PatientApi(RetryingApi):
    """Rides out a restart, so that a test may include one."""

    statuses, errors, pause_seconds = (502, 503, 504), (httpx.TransportError,), _POLL_SECONDS


class LoadTest:
    def __init__(
        self, connection: GatewayAccess, plan: LoadTestPlan, say: Callable[[str], None]
    ) -> None:
        self.has_begun = False  # before that, a failure is the set-up's and there is no report
        self._api = _PatientApi(connection)
        self._plan = plan
        self._say = say
        self._fleet: field.RunningFleet
        self._live: LiveReporting
        self._hour: Period
        self._ledger = ReadingsCheck()
        self._issued_at = 0.0
        self._issue_seconds: float | None = None
        self._activation_id: int | None = None
        self._orders: dict[str, Json] = {}  # by unit, as last seen
        self._verdicts: list[Json] = []
        self._unfinished: str | None = "It was interrupted."

    async def run(self) -> None:
        plan = self._plan
        async with self._api as api:
            await enrolment.require_sandbox(api)
            await enrolment.require_room(api, plan.units, plan.prefix)
            speed = (await api.call("GET", "/clock"))["speed"]
            await api.set_clock(start := await enrolment.first_free_quarter(api, plan.units))
            self._hour = await enrolment.hour_to_order(api, start + timedelta(seconds=plan.seconds))
            await enrolment.register(api, plan.units, enrolment.delivery_from(start), {})
            await enrolment.send_programmes(api, plan.units, self._hour)
            await api.call("POST", "/activations", self._call() | {"dry_run": True})
            async with field.connected(api, field.install(plan.units, start)) as self._fleet:
                self._live = LiveReporting(api, self._fleet.controllers, plan.wait_seconds)
                self.has_begun, api.wait_seconds = True, plan.wait_seconds
                try:
                    await self._report_live(start)
                    await self._play_the_hour()
                    await api.set_clock(self._hour.end + _AFTER, speed)
                    self._unfinished = None
                except* SimulationError as errors:
                    self._unfinished = _first(errors).detail

    def report(self) -> Json:
        """Return the report. An unfinished test has no figures, since they would be partial."""
        if self._unfinished:
            return {"passed": False, "problems": [f"The test did not finish. {self._unfinished}"]}
        fleet, ledger, live = self._fleet, self._ledger, self._live
        deliveries = self._deliveries()
        problems = self._problems(deliveries)
        return {
            "passed": not problems,
            "problems": problems,
            "url": self._api.connection.url,
            "prefix": self._plan.prefix,
            "sites": len(fleet.sites),
            "units": len(self._plan.units),
            "connections": len(fleet.controllers),
            "seconds": self._plan.seconds,
            "readings": {
                "per_second": round(len(fleet.sites) / self._period.total_seconds(), 1),
                "behind_seconds": round(live.behind_seconds, 3),
                "sent": sum(login.sent for login in fleet.controllers),
                "resent": sum(login.resent for login in fleet.controllers),
                "stored": ledger.stored,
                "lost": ledger.lost,
                "wrong": ledger.wrong,
            },
            "lag_seconds": _percentiles(live.lags),
            "orders": span(self._hour)
            | {
                "activation_id": self._activation_id,
                "issued": len(self._orders),
                "acknowledged": sum(bool(o["acknowledged_at"]) for o in self._orders.values()),
                "issue_seconds": self._issue_seconds,
            },
            "delivery_seconds": _percentiles(deliveries),
            "verdicts": {
                "right": sum(not each["objection"] for each in self._verdicts),
                "wrong": sum(bool(each["objection"]) for each in self._verdicts),
                "expected": Counter(each["expected"] for each in self._verdicts),
                "found": Counter(each["found"] for each in self._verdicts),
                "items": self._verdicts,
            },
        }

    @property
    def _period(self) -> timedelta:
        return self._fleet.sites[0].site.report_every

    async def _report_live(self, start: datetime) -> None:
        seconds = self._plan.seconds
        self._say(f"Reporting for {seconds:g} s, and ordering every unit meanwhile.")
        await self._api.set_clock(start, speed=1)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._live.run(start, seconds, self._period))
            await asyncio.sleep(seconds / 3)
            await self._issue()
        end = start + timedelta(seconds=seconds)
        await self._send_until(end)
        await self._until(self._count_unacknowledged)
        await self._check_readings(Period(start, end + QUARTER))

    async def _issue(self) -> None:
        self._issued_at = time.monotonic()
        key = {"Idempotency-Key": str(uuid4())}
        activation = await self._api.call("POST", "/activations", self._call(), headers=key)
        self._issue_seconds = round(time.monotonic() - self._issued_at, 3)
        self._activation_id = activation["id"]
        self._orders = {order["unit"]: order for order in activation["orders"]}

    async def _play_the_hour(self) -> None:
        hour = self._hour
        self._say(f"Moving the clock through the ordered hour, from {madrid(hour.start)}.")
        for site in self._fleet.sites:
            site.meter = Meter(site.site, hour.start - _AROUND, site.meter.counter_kwh)
        for instant in (*hour.quarters(), hour.end, hour.end + _AFTER):
            await self._api.set_clock(instant)
            await self._send_until(instant)
        await self._check_readings(Period(hour.start - _AROUND, hour.end + 2 * QUARTER))

        sites: dict[str, list[Installation]] = defaultdict(list)
        for site in self._fleet.sites:
            sites[site.unit.code].append(site)
        expected = {unit: expect(each, hour) for unit, each in sites.items()}

        async def count_wrong() -> int:
            await self._read_orders()
            self._verdicts = [
                {
                    "unit": unit,
                    "order_id": order["id"],
                    "behaviour": sites[unit][0].site.behaviour,
                    "expected": expected[unit].verdict,
                    "found": order["verification"]["verdict"],
                    "objection": expected[unit].objection(order["verification"]),
                }
                for unit, order in self._orders.items()
            ]
            return sum(bool(each["objection"]) for each in self._verdicts)

        await self._until(count_wrong)

    async def _send_until(self, instant: datetime) -> None:
        async def count_behind() -> int:
            await self._fleet.report(instant)
            return sum(login.is_behind(instant) for login in self._fleet.controllers)

        if behind := await self._until(count_behind):
            cause = next(
                (c.failure for c in self._fleet.controllers if c.failure),
                Message("runtime.broker_refused"),
            )
            raise SimulationError("no_broker.readings_not_taken", behind=behind, cause=cause)

    async def _check_readings(self, period: Period) -> None:
        await self._ledger.check(self._api, self._fleet.sites, period, self._plan.wait_seconds)
        self._say(f"{self._ledger.stored:,} readings are stored so far.")

    async def _count_unacknowledged(self) -> int:
        await self._read_orders()
        return sum(not order["acknowledged_at"] for order in self._orders.values())

    async def _read_orders(self) -> None:
        found = await self._api.items("/orders", activation_id=str(self._activation_id))
        self._orders = {order["unit"]: order for order in found}

    async def _until(self, count_left: Callable[[], Awaitable[int]]) -> int:
        """Wait for none to be left, or for their number to stop falling. Give that number."""
        least, moved_at = math.inf, 0.0
        while left := await count_left():
            if left < least:
                least, moved_at = left, time.monotonic()
            elif time.monotonic() - moved_at > self._plan.wait_seconds:
                break
            await asyncio.sleep(_POLL_SECONDS)
        return left

    def _call(self) -> Json:
        units = [unit.code for unit in self._plan.units]
        return span(self._hour) | {"units": units, "reason": "Load test"}

    def _deliveries(self) -> list[float]:
        """Return the seconds from the operator's call until each login held its order."""
        return [
            login.heard_at.get(self._orders[unit]["id"], math.inf) - self._issued_at
            for login in self._fleet.controllers
            for unit in login.units & self._orders.keys()
        ]

    def _problems(self, deliveries: list[float]) -> list[str]:
        ledger, orders = self._ledger, self._orders.values()
        where = (
            f"at {len(ledger.sites_amiss):,} sites such as {min(ledger.sites_amiss, default='')}"
        )
        counts = {
            f"Readings lost, {where}": ledger.lost,
            f"Readings stored wrongly, {where}": ledger.wrong,
            "Units with no order": len(self._plan.units) - len(orders),
            "Orders that never reached a login": deliveries.count(math.inf),
            "Orders not acknowledged": sum(not order["acknowledged_at"] for order in orders),
        }
        wrong = [each for each in self._verdicts if each["objection"]]
        return [
            *(f"{what}: {count:,}." for what, count in counts.items() if count),
            *(f"Order {w['order_id']} of {w['unit']}: {w['objection']}." for w in wrong[:_NAMED]),
        ]


def _first(error: BaseException) -> SimulationError:
    while not isinstance(error, SimulationError):
        assert isinstance(error, BaseExceptionGroup)
        error = error.exceptions[0]
    return error


def _percentiles(seconds: Sequence[float]) -> Json:
    """Summarise times by nearest rank. What was not measured, or never happened, is null."""
    ordered, percents = sorted(seconds), {"p50": 50, "p95": 95, "p99": 99, "max": 100}
    return {"samples": len(seconds)} | rounded(percentiles(ordered, percents), 3)
