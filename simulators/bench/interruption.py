"""Option A, which has no notice: how soon its sites hold the order, while a fleet reports."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from statistics import median
from typing import NoReturn

from msgspec.structs import asdict, replace

from adapters.mqtt import connection as mqtt
from adapters.mqtt.topics import Channel, topic
from gateway.core.messages import Message
from gateway.core.periods import HOUR, Period, madrid_year
from gateway.registry.rules.records import Party
from simulators.bench import rig
from simulators.bench.estate import EVENING, REPORTING_PERIOD, Estate
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck, accounting
from simulators.client import Api, GatewayAccess, Json, allow_open_files, span
from simulators.fleet import site_record

_ORDERS = 5  # each to other plants, as one may take only two in a row
_MOST_MS = 500
_MOST_LATE_SECONDS = 1  # of the load, or it was not the load asked for
_UNIT_SITES = 1000
_PMAX_KW = 1000


async def interruption(options: BenchOptions) -> BenchResult:
    size, seconds = options.interrupted_sites, options.seconds
    allow_open_files(_ORDERS * size + 100, Message("runtime.or_fewer_interrupted"))
    async with rig.started() as relevo:
        estate = Estate(relevo.api, options.sites, max(1, options.sites // _UNIT_SITES))
        await estate.register(options.logins)
        plants = await _enrol(estate, _ORDERS * size)
        options.say(f"{estate.sites:,} sites and {len(plants):,} contracts are registered")
        per_second = estate.sites / REPORTING_PERIOD.total_seconds()
        count = int(per_second * seconds)
        plan = replace(estate.plan(EVENING, REPORTING_PERIOD, count), paced=True)
        trials = []
        async with (
            _listening(plants, relevo.api.connection),
            rig.load_generator(plan) as publish,
            asyncio.TaskGroup() as tasks,
        ):
            start = await relevo.start_clock(EVENING)
            publishing = tasks.create_task(publish(start))
            for n in range(_ORDERS):
                await asyncio.sleep(start + seconds * (n + 1) / (_ORDERS + 1) - time.time())
                trial = await _order(relevo.api, plants[n * size : (n + 1) * size], start)
                trials.append(trial)
                options.say(f"{trial['reached']:,} sites reached, in {_ms(trial['last_ms'])}")
        outcome = publishing.result()
        await relevo.until_committed(count)
        stored = await relevo.stored()
        figures = {
            "sites": estate.sites,
            "interrupted_sites": size,
            "orders": trials,
            "sent": outcome.sent,
            "stored": stored,
            "generator": asdict(outcome),
        } | await relevo.versions()
    late = outcome.most_late_seconds
    is_loaded = late < _MOST_LATE_SECONDS and all(t["second"] < seconds for t in trials)
    rows = [
        _delivery_row(size, [trial["last_ms"] for trial in trials]),
        TargetCheck(
            "Load meanwhile", f"{per_second:,.0f} a second", f"{late:.2f} s late at most", is_loaded
        ),
        accounting(outcome.sent, stored),
    ]
    return BenchResult(rows, figures, len(plan.logins) + len(plants))


class _Plant:
    """A site that notes when a book first limits it to its residual power, and acknowledges it."""

    def __init__(self, credentials: Json) -> None:
        self.code: str = credentials["username"]
        self.limited_at: asyncio.Future[float] = asyncio.get_running_loop().create_future()
        self.is_subscribed = asyncio.Event()
        self._credentials = credentials

    async def listen(self, to: GatewayAccess) -> NoReturn:
        async with to.log_in(self._credentials) as link:
            link.subscribe([topic(Party.SITE, self.code, Channel.ORDERS)])
            while True:
                messages = await link.receive(most=1, most_bytes=1, linger=0)
                if link.subscribed:
                    self.is_subscribed.set()
                link.acknowledge(messages)
                for message in (m for m in messages if m.payload):
                    await self._take(link, json.loads(message.payload))

    async def _take(self, link: mqtt.Connection, book: Json) -> None:
        limits = [limit["kw"] for order in book["orders"] for limit in order["limits"]]
        if limits == [_PMAX_KW] and not self.limited_at.done():
            self.limited_at.set_result(time.time())
            ack = json.dumps({"revision": book["revision"]}).encode()
            await link.publish([mqtt.Publication(topic(Party.SITE, self.code, Channel.ACKS), ack)])


async def _enrol(estate: Estate, count: int) -> list[_Plant]:
    """Register interruptible plants. Each one's unit, site and contract share one code."""
    api, codes = estate.api, [f"I{n}" for n in range(count)]
    await api.call("PUT", "/providers/I", {"name": "Interruptible plants"})
    unit = {"provider": "I", "kind": "demand", "awards": []}
    await estate.call_all(("PUT", f"/units/{code}", unit) for code in codes)
    numbered = enumerate(codes, estate.sites)
    items = [site_record(n, code, 20_000, code=code, tariff="6.4TD") for n, code in numbered]
    await api.call("POST", "/sites", {"items": items})
    blocks = [{"product": "5MW", "count": 2, "price_eur_per_mw_year": "100000"}]
    contract = span(madrid_year(EVENING.year)) | {"blocks": blocks, "pmax_kw": _PMAX_KW}
    await estate.call_all(("PUT", f"/contracts/{c}", contract | {"unit": c}) for c in codes)
    programme = {"periods": [span(Period(EVENING, EVENING + 2 * HOUR)) | {"kw": 15_000}]}
    await estate.call_all(("POST", f"/units/{code}/programmes", programme) for code in codes)
    issued = await api.call("POST", "/credentials", {"sites": codes})
    return [_Plant(credentials) for credentials in issued["items"]]


@asynccontextmanager
async def _listening(plants: Sequence[_Plant], to: GatewayAccess) -> AsyncIterator[None]:
    async with asyncio.TaskGroup() as group:
        tasks = []
        for plant in plants:  # one by one: a broker's backlog is short
            tasks.append(group.create_task(plant.listen(to)))
            await asyncio.wait_for(plant.is_subscribed.wait(), rig.PATIENCE_SECONDS)
        yield
        for task in tasks:
            task.cancel()


async def _order(api: Api, plants: Sequence[_Plant], start: float) -> Json:
    """Interrupt plants, timed from before the call. `last_ms` is null if one was never reached."""
    units = [plant.code for plant in plants]
    call = {"service": "interruptibility", "option": "A", "minutes": 60, "units": units}
    since = time.time()
    await api.call("POST", "/activations", call)
    answered = time.time()
    reached, missed = await asyncio.wait(
        [plant.limited_at for plant in plants], timeout=rig.PATIENCE_SECONDS
    )
    ms = [(at.result() - since) * 1000 for at in reached]
    return {
        "second": since - start,
        "reached": len(reached),
        "answer_ms": (answered - since) * 1000,
        "first_ms": min(ms, default=None),
        "last_ms": None if missed else max(ms),
    }


def _delivery_row(size: int, last_ms: Sequence[float | None]) -> TargetCheck:
    what, target = f"Option A at {size:,} sites", f"under {_MOST_MS} ms"
    known = [ms for ms in last_ms if ms is not None]
    if len(known) < len(last_ms):
        return TargetCheck(what, target, _ms(None), met=False)
    figure = f"worst of {len(known)} {_ms(max(known))}, median {_ms(median(known))}"
    return TargetCheck(what, target, figure, max(known) < _MOST_MS)


def _ms(ms: float | None) -> str:
    return "never" if ms is None else f"{ms:,.0f} ms"
