"""Loading a month of quarter-hours. Target: 1,000 CUPS in 60 s and 500 MB, and time in proportion.

python -m benchmarks.meter_files [--cups 250 1000] [--days 31] [--format p2d csv]
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import httpx
import psutil

from benchmarks.registration import AWARD, site
from gateway.services import meter_reader
from simulators import sandbox

_FIRST = datetime.fromisoformat("2027-01-01T00:00+01:00")
_P2D_REST = "0;0;0;22;0;0;0;0;0;0;0;0;128;0;128;1"


def _write(path: Path, kind: str, count: int, days: int) -> int:
    """Give the number of rows. P2D has whole kWh, and the CSV three decimals."""
    times = [_FIRST + timedelta(minutes=15 * n) for n in range(days * 96 + 1)]
    if kind == "p2d":
        rows = [f"0F;11;{end:%Y/%m/%d %H:%M:%S};0;{{:.0f}};{_P2D_REST}\n" for end in times[1:]]
    else:
        rows = [
            f",{start.isoformat()},{end.isoformat()},{{:.3f}}\n" for start, end in pairwise(times)
        ]
    draw = random.Random(1).uniform  # noqa: S311 - made-up loads
    with path.open("w") as file:
        file.write("" if kind == "p2d" else "cups,start,end,kwh\n")
        for cups in (site(number)["cups"] for number in range(count)):
            file.writelines(cups + row.format(draw(0, 250)) for row in rows)
    return count * len(rows)


async def _watch(
    work: Coroutine[Any, Any, object], find: Callable[[], list[psutil.Process]]
) -> str:
    """Time some work, and sample the memory of the processes that do it, together."""
    started, peak_bytes, task = time.perf_counter(), 0, asyncio.create_task(work)
    while not task.done():
        with suppress(psutil.Error):
            peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in find()))
        await asyncio.wait([task], timeout=0.1)
    task.result()
    return f"{time.perf_counter() - started:6.1f} s {peak_bytes / 1e6:5.0f} MB"


async def _read(path: Path) -> str:
    command = (sys.executable, "-P", "-m", "gateway.cli", "read", "--json", str(path))
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.DEVNULL)
    figures = await _watch(process.wait(), lambda: [psutil.Process(process.pid)])
    assert process.returncode == 0
    return figures


async def _blocks(path: Path) -> AsyncIterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(2**20):
            yield block


async def _load(path: Path, count: int, rows: int) -> str:
    async with sandbox.start() as running, httpx.AsyncClient(timeout=600, trust_env=False) as http:
        http.base_url = httpx.URL(f"{running.connection.url}/api/v1")
        http.headers["Authorization"] = f"Bearer {running.connection.token}"
        unit = {"provider": "aggregator", "kind": "aggregation", "awards": [AWARD]}
        sites = [site(number) | {"contracted_kw": 1000} for number in range(count)]
        for method, route, body in (
            ("PUT", "/providers/aggregator", {"name": "Aggregator"}),
            ("PUT", "/units/fleet", unit),
            ("POST", "/sites", {"items": sites}),
            ("POST", "/sandbox/clock", {"now": "2027-04-01T00:00+02:00"}),  # after every reading
        ):
            (await http.request(method, route, json=body)).raise_for_status()
        [server] = [child for child in psutil.Process().children() if "serve" in child.cmdline()]
        waits = []

        async def load() -> None:
            sending = asyncio.create_task(http.post("/meter-readings", content=_blocks(path)))
            while not sending.done():
                asked = time.perf_counter()
                (await http.get("/providers")).raise_for_status()
                waits.append(time.perf_counter() - asked)
                await asyncio.wait([sending], timeout=0.2)
            assert sending.result().raise_for_status().json()["stored"] == rows

        def at_work() -> list[psutil.Process]:
            return [server, *(p for p in server.children() if meter_reader.__name__ in p.cmdline())]

        return f"{await _watch(load(), at_work)}, slowest other request {max(waits):.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cups", type=int, nargs="+", default=[250, 1000])
    parser.add_argument("--days", type=int, default=31, choices=range(1, 60), metavar="N")
    parser.add_argument("--format", nargs="+", default=["p2d", "csv"], choices=["p2d", "csv"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "meter")
        for kind in given.format:
            for count in given.cups:
                rows = _write(path, kind, count, given.days)
                print(f"{kind}, {count:,} CUPS, {rows:,} rows, {path.stat().st_size / 1e6:.0f} MB")
                print(f"  relevo read {asyncio.run(_read(path))}", flush=True)
                print(f"  over HTTP   {asyncio.run(_load(path, count, rows))}", flush=True)


if __name__ == "__main__":
    main()
