"""Settling a year: its draft, and each advance and close. Target: 1,000 units in 10 s and 500 MB.

python -m simulators.bench.standalone.settlement [--units 1000] [--sites-each 1]
    [--data fiscal|twice|telemetry]

Each step waits for the verifier's totals, which a real month has days for. Their time is given
apart, as is that of reading availability with none. CPU is that of `serve` and all under it.
"""

import asyncio
import re
import time
from collections import Counter
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import TypeVar

import psutil
import typer

from gateway.core.database.connections import Connection
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.metering.store import energy
from gateway.registry.rules.tariffs import is_working_day
from gateway.settlement.rules.statements import SettlementPeriod
from simulators.bench import rig
from simulators.bench.estate import award
from simulators.bench.rig import Rig
from simulators.client import Api, Json, is_final, span, wait_until
from simulators.demo.cast import at
from simulators.fleet import made_up_tax_details, site_record

T = TypeVar("T")

_YEAR = SettlementPeriod(2027)
_UNITS_PER_PROVIDER = 20
_DAYS = (date(2027, 1, 1) + timedelta(days=n) for n in range(365))
_STRESS_HOURS = [  # 876, a tenth of the year
    Period(at(17, day=day), at(23, day=day))
    for day in _DAYS
    if day.month in (1, 2, 3, 6, 7, 11, 12) and is_working_day(day)
][:146]
# The day of each activation, and the share of the units that it orders. None of them reduces.
_ACTIVATIONS = {date(2027, 1, 12): 0.3, date(2027, 1, 19): 0.1, date(2027, 1, 26): 0.05}
_ORDERED_HOURS = {day: Period(at(18, 0, day), at(19, 0, day)) for day in _ACTIVATIONS}

# About 5,000 kW in every stress hour, but 1,600 kW at one site in ten: under its firm power.
_ENERGY = """
    CREATE TEMPORARY TABLE energy AS
    SELECT quarter, id, CASE WHEN id % 10 = 0 THEN 400 ELSE 1250 END
                        + (id * n % 9973) / 1000::numeric(7, 3) AS kwh
    FROM sites, unnest($1::timestamptz[]) WITH ORDINALITY AS stress (quarter, n)
"""
_FISCAL = """
    INSERT INTO meter_readings
        (start_at, end_at, received_at, batch, upload_id, site_id, fiscal, estimated, kwh)
    SELECT quarter, quarter + interval '15 min', quarter, batch, batch, id, true, false, kwh
    FROM energy, generate_series(1, $2) AS batch WHERE quarter = ANY($1) ORDER BY batch, id, quarter
"""
_TELEMETRY = "INSERT INTO quarter_hours SELECT *, 'counter' FROM energy ORDER BY quarter, id"
_TOTALS_DUE = "UPDATE chores SET due_at = now() + $1, done_to = NULL WHERE name = 'totals'"


class Data(StrEnum):
    FISCAL = "fiscal"
    TWICE = "twice"  # every meter file is loaded again
    TELEMETRY = "telemetry"  # with fiscal readings only for the orders


class Stopwatch:
    def __init__(self, server: psutil.Process) -> None:
        self._server = server
        self.seconds = self.cpu_seconds = 0.0

    async def time(self, work: Awaitable[T], label: str | None = None) -> T:
        started, cpu_started = time.perf_counter(), self._cpu_seconds()
        result = await work
        took, cpu = time.perf_counter() - started, self._cpu_seconds() - cpu_started
        self.seconds += took
        self.cpu_seconds += cpu
        if label:
            _report(took, cpu, label)
        return result

    def _cpu_seconds(self) -> float:
        total = 0.0
        for process in (self._server, *self._server.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[:4])  # with its children that have ended
        return total


def _report(seconds: float, cpu_seconds: float, label: str) -> None:
    print(f"{seconds:8.2f} s {cpu_seconds:8.2f} s of CPU  {label}", flush=True)


async def _register(api: Api, codes: Sequence[str], sites_each: int) -> None:
    await api.set_clock(at(12, day=date(2026, 11, 2)))
    await api.put_stress_hours(_YEAR.year, _STRESS_HOURS)
    kind, kw = ("demand", 6000) if sites_each == 1 else ("aggregation", 900)
    for n, code in enumerate(codes):
        provider = f"P{n // _UNITS_PER_PROVIDER}"
        if n % _UNITS_PER_PROVIDER == 0:
            record = {"name": provider} | made_up_tax_details(provider)
            await api.call("PUT", f"/providers/{provider}", record)
        unit = {"provider": provider, "kind": kind, "awards": [award(2000, 20_000 + n)]}
        await api.call("PUT", f"/units/{code}", unit)
    items = [site_record(n, codes[n // sites_each], kw) for n in range(len(codes) * sites_each)]
    await api.call("POST", "/sites", {"items": items})


async def _seed(conn: Connection, data: Data) -> int:
    """Insert the readings by SQL, since loading files is not what this measures."""
    quarters = [q for period in _STRESS_HOURS for q in period.quarters()]
    await conn.execute(_ENERGY, quarters)
    statuses = []
    if data is Data.TELEMETRY:
        statuses.append(await conn.execute(_TELEMETRY))
        quarters = [q for hour in _ORDERED_HOURS.values() for q in hour.quarters()]
    statuses.append(await conn.execute(_FISCAL, quarters, 2 if data is Data.TWICE else 1))
    await energy.count_everything(conn)
    await conn.execute("VACUUM ANALYZE counted_readings, quarter_hours")  # as they would be by then
    return sum(int(status.split()[-1]) for status in statuses)


async def _fail_orders(api: Api, codes: Sequence[str]) -> int:
    count = 0
    for day, share in _ACTIVATIONS.items():
        ordered, hour = codes[: round(share * len(codes)) or 1], _ORDERED_HOURS[day]
        await api.set_clock(at(12, day=day))
        for code in ordered:
            programme = {"periods": [span(hour) | {"kw": 3000}]}
            await api.call("POST", f"/units/{code}/programmes", programme)
        await api.call("POST", "/activations", span(hour) | {"units": ordered})
        count += len(ordered)
    await api.set_clock(at(20, day=max(_ACTIVATIONS)))

    async def have_failed() -> bool:
        failed = await api.items("/orders", verdict="failed")
        return sum(map(is_final, failed)) == count

    await wait_until(Message("runtime.awaited_verdicts"), have_failed)
    return count


async def _totals(conn: Connection) -> None:
    """Wait for the verifier to add up all that has ended, and then keep it from looking again."""
    await conn.execute(_TOTALS_DUE, timedelta())
    while not await conn.fetchval("SELECT done_to FROM chores WHERE name = 'totals'"):
        await asyncio.sleep(0.05)
    await conn.execute(_TOTALS_DUE, timedelta(seconds=119))


async def _settle(relevo: Rig, conn: Connection) -> None:
    """Settle the year. It shares December's deadlines, so both advance before either closes."""
    api, steps, background = relevo.api, Stopwatch(relevo.serve), Stopwatch(relevo.serve)
    provisional = {"accept_provisional_availability": True, "reason": "No more readings"}

    async def take(period: SettlementPeriod, step: str) -> Json:
        method, path = ("GET", "") if step == "draft" else ("POST", f"/{step}")
        body = provisional if (period, step) == (_YEAR, "close") else None
        call = api.call(method, f"/settlements/{period}{path}", body)
        return await steps.time(call, f"{period!s:8}{step}")

    for month in _YEAR.months:
        periods = [month, _YEAR] if month.month == 12 else [month]
        due = (await api.call("GET", f"/settlements/{month}/standing"))["deadlines"]
        await api.set_clock(datetime.fromisoformat(due["advance_by"]))
        await background.time(_totals(conn))
        if _YEAR in periods:
            await take(_YEAR, "draft")
        for period in periods:
            await take(period, "advance")
        await api.set_clock(datetime.fromisoformat(due["claims_until"]))
        for period in periods:
            closed = await take(period, "close")
    _report(steps.seconds, steps.cpu_seconds, "in all")
    _report(background.seconds, background.cpu_seconds, "for the totals, over the year")
    concepts = Counter(line["concept"] for line in closed["lines"])
    print(f"The year bills {closed['total_eur']} EUR: {dict(sorted(concepts.items()))}")


async def _read(relevo: Rig, conn: Connection, unit: str) -> None:
    api, watch, year = relevo.api, Stopwatch(relevo.serve), {"year": str(_YEAR.year)}
    await watch.time(api.call("GET", f"/units/{unit}/availability", params=year), "a unit's hours")
    stored = await watch.time(api.items("/availability", **year), "every unit's availability")
    await conn.execute(_TOTALS_DUE, timedelta(seconds=119))
    await conn.execute("DELETE FROM unit_totals")
    fresh = await watch.time(api.items("/availability", **year), "the same, with no totals")
    if fresh != stored:
        raise SystemExit("The totals do not give what the readings give.")


def _peak_mb(pid: int) -> float:
    """Return the kernel's own high-water mark of memory, which no sampling can miss."""
    (kib,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * 1024 / 1e6


async def _run(units: int, sites_each: int, data: Data) -> None:
    codes = [f"U{n:05}" for n in range(units)]
    started = time.perf_counter()
    async with rig.started() as relevo, relevo.database.acquire() as conn:
        await _register(relevo.api, codes, sites_each)
        readings = await _seed(conn, data)
        failed = await _fail_orders(relevo.api, codes)
        print(
            f"{units:,} units, {sum(p.hours for p in _STRESS_HOURS):.0f} stress hours, "
            f"{readings:,} readings and {failed:,} failed orders, "
            f"set up in {time.perf_counter() - started:.0f} s"
        )
        await _settle(relevo, conn)
        await _read(relevo, conn, codes[0])
        print(f"{_peak_mb(relevo.serve.pid):8.0f} MB at the peak of `serve`, its set-up included")


def main(units: int = 1000, sites_each: int = 1, data: Data = Data.FISCAL) -> None:
    asyncio.run(_run(units, sites_each, data))


if __name__ == "__main__":
    typer.run(main)
