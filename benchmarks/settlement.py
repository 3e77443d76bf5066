"""Settling a year: its draft, and each advance and close. Target: 1,000 units in 10 s and 500 MB.

python -m benchmarks.settlement [--units 1000]
"""

import asyncio
import json
import re
import time
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

import asyncpg
import typer

from gateway.rules.periods import Period, madrid_year
from gateway.rules.statements import SettlementPeriod
from simulators import sandbox
from simulators.client import Api, Json, span, wait_until
from simulators.demo.cast import at, stress_hours
from simulators.fleet import made_up_cups

_YEAR = SettlementPeriod(2027)
_UNITS_PER_PROVIDER = 20
# The day of each activation, and the share of the units that it orders. None of them reduces.
_ACTIVATIONS = {date(2027, 1, 12): 0.3, date(2027, 1, 19): 0.1, date(2027, 1, 26): 0.05}

# About 5,000 kW in every stress hour, but 1,600 kW at one site in ten: under its firm power.
_READINGS = """
    INSERT INTO meter_readings
        (start_at, end_at, received_at, batch, upload_id, site_id, fiscal, estimated, kwh)
    SELECT quarter, quarter + interval '15 min', quarter, 0, 0, id, true, false,
           CASE WHEN id % 10 = 0 THEN 400 ELSE 1250 END + (id * n % 9973) / 1000::numeric(7, 3)
    FROM sites, unnest($1::timestamptz[]) WITH ORDINALITY AS stress (quarter, n)
    ORDER BY id, quarter
"""


async def _register(api: Api, codes: Sequence[str]) -> None:
    await api.set_clock(at(12, day=date(2026, 11, 2)))
    await api.call("PUT", "/stress-hours/2027", {"periods": [span(p) for p in stress_hours()]})
    for n, code in enumerate(codes):
        provider = f"P{n // _UNITS_PER_PROVIDER}"
        if n % _UNITS_PER_PROVIDER == 0:
            await api.call("PUT", f"/providers/{provider}", {"name": provider})
        award = {"firm_kw": 2000, "price_eur_per_mw_year": str(20_000 + n)}
        unit = {"provider": provider, "kind": "demand", "awards": [award | span(madrid_year(2027))]}
        await api.call("PUT", f"/units/{code}", unit)
    site = {"tariff": "6.1TD", "contracted_kw": 6000}
    items = [
        site | {"code": f"{code}-1", "unit": code, "cups": made_up_cups(n)}
        for n, code in enumerate(codes)
    ]
    await api.call("POST", "/sites", {"items": items})


async def _seed_readings(server: sandbox.Sandbox) -> int:
    """By SQL: `benchmarks.meter_files` measures loading them."""
    url = json.loads((server.directory / "connection.json").read_text())["database_url"]
    conn = await asyncpg.connect(url)
    try:
        status = await conn.execute(_READINGS, [q for p in stress_hours() for q in p.quarters()])
        await conn.execute("VACUUM ANALYZE meter_readings")  # as it would be, a year on
    finally:
        await conn.close()
    return int(status.split()[-1])


async def _fail_orders(api: Api, codes: Sequence[str]) -> int:
    count = 0
    for day, share in _ACTIVATIONS.items():
        ordered, hour = (
            codes[: round(share * len(codes)) or 1],
            Period(at(18, 0, day), at(19, 0, day)),
        )
        await api.set_clock(at(12, day=day))
        for code in ordered:
            programme = {"periods": [span(hour) | {"kw": 3000}]}
            await api.call("POST", f"/units/{code}/programmes", programme)
        await api.call("POST", "/activations", span(hour) | {"units": ordered})
        count += len(ordered)
    await api.set_clock(at(20, day=max(_ACTIVATIONS)))

    async def have_failed() -> bool:
        failed = await api.items("/orders", verdict="failed")
        return sum(order["verification"]["final"] for order in failed) == count

    await wait_until("the verdicts", have_failed)
    return count


async def _settle(api: Api) -> None:
    """December and the year share their deadlines, so both are advanced before either closes."""
    seconds: dict[str, float] = {}

    async def timed(period: SettlementPeriod, step: str) -> Json:
        method, path = ("GET", "") if step == "draft" else ("POST", f"/{step}")
        started = time.perf_counter()
        statement = await api.call(method, f"/settlements/{period}{path}")
        seconds[f"{period} {step}"] = took = time.perf_counter() - started
        print(f"{took:8.2f} s  {period!s:8}{step:8}{len(statement['lines']):6,} lines", flush=True)
        return statement

    for month in _YEAR.months:
        periods = [month, _YEAR] if month.month == 12 else [month]
        due = (await api.call("GET", f"/settlements/{month}/standing"))["deadlines"]
        await api.set_clock(datetime.fromisoformat(due["advance_by"]))
        if _YEAR in periods:
            await timed(_YEAR, "draft")
        for period in periods:
            await timed(period, "advance")
        await api.set_clock(datetime.fromisoformat(due["claims_until"]))
        for period in periods:
            closed = await timed(period, "close")
    concepts = Counter(line["concept"] for line in closed["lines"])
    print(f"The year bills {closed['total_eur']} EUR: {dict(sorted(concepts.items()))}")
    print(f"{sum(seconds.values()):8.2f} s  in all")


def _peak_mb(pid: int) -> float:
    """The kernel's own high-water mark, which no sampling can miss."""
    (kib,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * 1024 / 1e6


async def _run(units: int) -> None:
    codes = [f"U{n:05}" for n in range(units)]
    started = time.perf_counter()
    async with sandbox.start() as server, Api(server.connection) as api:
        await _register(api, codes)
        readings = await _seed_readings(server)
        failed = await _fail_orders(api, codes)
        print(
            f"{units:,} units, {sum(p.hours for p in stress_hours()):.0f} stress hours, "
            f"{readings:,} readings and {failed:,} failed orders, "
            f"set up in {time.perf_counter() - started:.0f} s"
        )
        await _settle(api)
        print(f"{_peak_mb(server.pid):8.0f} MB at the peak of `serve`, its set-up included")


def main(units: int = 1000) -> None:
    asyncio.run(_run(units))


if __name__ == "__main__":
    typer.run(main)
