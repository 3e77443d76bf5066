"""The memory that the largest requests take, and how long they keep another request waiting."""

import asyncio
import json
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import httpx
import psutil

from adapters.tables import archives
from gateway.core.periods import HOUR, QUARTER, Period
from simulators.bench import big_bodies, rig
from simulators.bench.big_bodies import MIB, MONTH_QUARTERS
from simulators.bench.estate import ISSUED, MIDNIGHT, ORDERED, Estate
from simulators.bench.results import FULL_MESSAGES, BenchOptions, BenchResult, TargetCheck
from simulators.bench.rig import Rig
from simulators.client import Json, span

_MOST_MB = 500
_TABLE_ROW_BYTES = 80  # at least
_TEN_YEARS_QUARTERS = 3652 * 96
_REVISIONS = 52
_ORDERED_SITES = 1000
_SAMPLE_SECONDS = 0.02
_REQUEST_SECONDS = 900


@dataclass(frozen=True, slots=True)
class Cost:
    status: int
    peak_mb: float
    seconds: float
    slowest_other_seconds: float


async def memory(options: BenchOptions) -> BenchResult:
    scale = min(1, options.messages / FULL_MESSAGES)
    with tempfile.TemporaryDirectory(prefix="relevo-bench-") as directory:
        path = Path(directory, "body")
        async with rig.started() as relevo:
            file_rows, file_figures = await _meter_file(relevo, path, scale)
            options.say("the meter file is loaded")
            others = await _others(relevo, path, scale, options.say)
        async with rig.started() as relevo:
            revision_rows, revision_figures = await _revisions(relevo, scale)
    worst = max(others, key=lambda name: others[name].peak_mb)
    rows = [*file_rows, _row(f"The worst of {len(others)} others: {worst}", others[worst])]
    figures = {
        "meter_file": file_figures,
        "others": {name: asdict(cost) for name, cost in others.items()},
        "revisions": revision_figures,
    }
    return BenchResult(rows + revision_rows, figures)


async def _meter_file(relevo: Rig, path: Path, scale: float) -> tuple[list[TargetCheck], Json]:
    most_bytes = archives.LIMITS.size_bytes * scale
    await Estate(relevo.api, int(most_bytes / _TABLE_ROW_BYTES / MONTH_QUARTERS) + 2, 1).register()
    sent = await asyncio.to_thread(big_bodies.write, path, big_bodies.table(), most_bytes) - 1
    size_mb = (await asyncio.to_thread(path.stat)).st_size / 1e6
    cost, answer = await _watch(relevo, _post(relevo, "/meter-readings", path))
    stored = answer.json().get("stored", 0)
    what = f"A meter file of {size_mb:,.0f} MB"
    rows = [
        _row(what, cost, f", {cost.peak_mb / size_mb:.2f} times its size"),
        TargetCheck(f"{what}: readings stored", f"all {sent:,}", f"{stored:,}", stored == sent),
    ]
    return rows, asdict(cost) | {"size_mb": size_mb, "times_size": cost.peak_mb / size_mb}


async def _others(
    relevo: Rig, path: Path, scale: float, say: Callable[[str], None]
) -> dict[str, Cost]:
    """Measure the other large requests. A refusal may take no more memory than an answer."""

    def scaled(count: int) -> int:
        return max(10, int(count * scale))

    def text(lines: Callable[[], Iterable[str]], most_mib: int) -> Callable[[], object]:
        return lambda: big_bodies.write(path, lines(), scaled(most_mib * MIB))

    def zipped_p2d() -> None:
        text(big_bodies.p2d, 64)()
        big_bodies.zipped(path)

    def as_json(value: object) -> Callable[[], object]:
        return lambda: path.write_text(json.dumps(value, separators=(",", ":")))

    bulk, own = "/meter-readings?dry_run=true", "/sites/S0/meter-readings"
    years = partial(big_bodies.long_curve, scaled(_TEN_YEARS_QUARTERS))
    periods = partial(big_bodies.periods, path, MIDNIGHT, scaled(35_040))
    now = int(ISSUED.timestamp())
    readings = [{"site": "S0", "ts": now - n, "p_kw": 40.5} for n in range(scaled(20_000))]
    uploads: dict[str, tuple[str, Callable[[], object]]] = {
        "ten years of one site": (own, text(years, 512)),
        "a zip of P2D": ("/sites/S1/meter-readings?dry_run=true", zipped_p2d),
        "a workbook": (f"{own}?dry_run=true", partial(big_bodies.workbook, path, scaled(105_000))),
        "Datadis JSON": (bulk, partial(big_bodies.datadis, path, scaled(260_000))),
        "one long line": (bulk, lambda: path.write_text("start,end,kwh\n" + "1," * scaled(2**26))),
        "only faults": (bulk, text(big_bodies.faults, 64)),
        "a year of programme": ("/units/U0/programmes?dry_run=true", partial(periods, kw=900)),
        "a year of K": ("/k-factors?dry_run=true", partial(periods, k=1)),
        "a file of sites": ("/sites?dry_run=true", text(partial(big_bodies.sites, 10**4, "U0"), 1)),
        "32 MiB of wrong JSON": ("/k-factors", as_json({"periods": [{}] * scaled(10**7)})),
        "2 MiB of wrong JSON": ("/credentials", as_json({"sites": [1] * scaled(10**6)})),
        "telemetry": ("/telemetry", as_json(readings)),
        "bad telemetry": ("/telemetry", as_json([{"ts": "x"}] * scaled(20_000))),
    }
    costs = {}
    for name, (route, make) in uploads.items():
        await asyncio.to_thread(make)
        costs[name], _ = await _watch(relevo, _post(relevo, route, path))
        say(f"{name}: {costs[name].peak_mb:.0f} MB")
    for form, quarters in (("csv", 250_000), ("xlsx", 110_000)):
        window = span(Period(MIDNIGHT - scaled(quarters) * QUARTER, MIDNIGHT)) | {"site": "S0"}
        export = relevo.api.get(
            f"/exports/consumption.{form}", params=window, timeout=_REQUEST_SECONDS
        )
        costs[f"the longest {form} export"], _ = await _watch(relevo, export)
    return costs


async def _revisions(relevo: Rig, scale: float) -> tuple[list[TargetCheck], Json]:
    """Measure listing an order's revisions, each of which comes of one site's fiscal readings."""
    api, period = relevo.api, Period(ORDERED.start, ORDERED.start + 3 * HOUR)
    sites = max(_REVISIONS, int(_ORDERED_SITES * scale))
    estate = await Estate(api, sites, units=1).register(site_logins=0)
    await estate.send_programmes(1)
    activation, _ = await estate.order(1, period)
    await api.set_clock(period.end + HOUR)
    await estate.report(1, period.quarters())
    await estate.verdict_seconds(activation, time.time())
    rows = [f"{q.isoformat()},{(q + QUARTER).isoformat()},9\n" for q in period.quarters()]
    for n in range(max(3, int(_REVISIONS * scale)) - 1):
        file = "".join(["start,end,kwh\n", *rows])
        (await api.post(f"/sites/S{n}/meter-readings", content=file)).raise_for_status()
    route = f"/orders/{activation['orders'][0]['id']}/verifications"

    async def every_page() -> httpx.Response:
        """Read every page. Parsing only the cursor spares the requests timed beside it."""
        cursor: Json = {}
        while True:
            page = (await api.get(route, params=cursor)).raise_for_status()
            cursor = {"cursor": json.loads(page.content.rpartition(b'"next":')[2][:-1])}
            if not cursor["cursor"]:
                return page

    cost, _ = await _watch(relevo, every_page())
    sizes = await relevo.database.fetch(
        "SELECT pg_column_size(document) + pg_column_size(site_figures) FROM verifications"
    )
    kb = [size / 1e3 for (size,) in sizes]
    what = f"{len(kb)} revisions of {estate.sites:,} sites"
    figures = {"revisions": len(kb), "stored_kb": sum(kb), "largest_kb": max(kb)}
    return [_row(f"Listing {what}", cost)], asdict(cost) | figures


async def _post(relevo: Rig, route: str, path: Path) -> httpx.Response:
    async def blocks() -> AsyncIterator[bytes]:
        with path.open("rb") as file:
            while block := file.read(MIB):
                yield block

    headers = {"Content-Type": "application/json"} if route == "/credentials" else {}
    return await relevo.api.post(route, content=blocks(), headers=headers, timeout=_REQUEST_SECONDS)


async def _watch(relevo: Rig, request: Awaitable[httpx.Response]) -> tuple[Cost, httpx.Response]:
    """Sample `serve` and the processes that it starts meanwhile, and time a cheap request."""
    workers = set(relevo.serve.children())
    began, peak_bytes, slowest = time.monotonic(), 0, 0.0
    task = asyncio.ensure_future(request)

    def sample() -> None:
        nonlocal peak_bytes
        while not task.done():
            with suppress(psutil.Error):
                # Until it runs its own program, a new process shows the memory of `serve`.
                new = set(relevo.serve.children()) - workers
                own = [relevo.serve, *(p for p in new if "serve" not in p.cmdline())]
                peak_bytes = max(peak_bytes, sum(p.memory_info().rss for p in own))
            time.sleep(_SAMPLE_SECONDS)

    sampling = asyncio.create_task(asyncio.to_thread(sample))
    try:
        while not task.done():
            asked = time.monotonic()
            await relevo.api.call("GET", "/providers")
            slowest = max(slowest, time.monotonic() - asked)
            await asyncio.wait([task], timeout=_SAMPLE_SECONDS)
    finally:
        task.cancel()
        await sampling
    answer = task.result()
    return Cost(answer.status_code, peak_bytes / 1e6, time.monotonic() - began, slowest), answer


def _row(what: str, cost: Cost, more: str = "") -> TargetCheck:
    met = cost.peak_mb < _MOST_MB and not httpx.codes.is_server_error(cost.status)
    return TargetCheck(what, f"under {_MOST_MB} MB", f"{cost.peak_mb:.0f} MB{more}", met)
