"""Issuing, acknowledging and cancelling an order during each bulk load, against the quiet time."""

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import Callable
from statistics import median

from adapters.mqtt import connection as mqtt
from adapters.mqtt.topics import Channel, topic
from gateway.core.periods import HOUR, Period
from gateway.registry.rules.records import Party
from simulators.bench import bulk_loads, rig
from simulators.bench.estate import EVENING, FIRM_KW, ISSUED, ORDERED, Estate, award
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck
from simulators.bench.rig import Rig
from simulators.client import Json, SimulationError, span
from simulators.fleet import site_record

_CODE = "URGENT"  # of a provider, and with a number of its unit and site
_QUIET_ROUNDS = 15
_PAUSE_SECONDS = 0.1
_LOOK_SECONDS = 0.01
_SLACK_SECONDS = 0.25
_ORDER_STEPS = ("issue", "acknowledge", "cancel")

_Times = dict[str, list[float]]  # seconds, by step


async def priority(options: BenchOptions) -> BenchResult:
    async with rig.started() as relevo:
        estate = await Estate(relevo.api, bulk_loads.SITES, bulk_loads.UNITS).register()
        login = await relevo.api.call("POST", "/providers/P0/credentials")
        loads = bulk_loads.BulkLoads(relevo, login, options.messages)
        site = await _enrol(estate)
        async with relevo.api.connection.log_in(site) as link:
            plant = _Plant(relevo, link, site["username"])
            rounds = iter(range(_QUIET_ROUNDS))
            times = {"quiet": await plant.play(lambda: next(rounds, None) is None)}
            for name, prepare in loads.each().items():
                send = await asyncio.to_thread(prepare)
                loading = asyncio.ensure_future(send())
                times[name] = await plant.play(loading.done)
                await loading
                options.say(f"{len(times[name]['issue'])} orders during {name}")
    quiet = {step: median(seconds) for step, seconds in times["quiet"].items()}
    rows = [_row(name, during, quiet) for name, during in times.items() if name != "quiet"]
    lags = times["a backlog of readings"]["reading"]
    figure = f"worst {max(lags):.2f} s, median {median(lags):.2f} s"
    rows.append(
        TargetCheck("A live reading, during that backlog", "under 2 s", figure, max(lags) < 2)
    )
    return BenchResult(rows, {"quiet_seconds": quiet, "seconds": times}, connections=2)


def _row(load: str, during: _Times, quiet: dict[str, float]) -> TargetCheck:
    """Report the worst time of the step that comes nearest to its bound, or furthest over it."""
    bounds = {step: 2 * quiet[step] + _SLACK_SECONDS for step in _ORDER_STEPS}
    step = max(bounds, key=lambda step: max(during[step]) / bounds[step])
    worst = max(during[step])
    figure = (
        f"worst of {len(during[step])} {worst:.2f} s, median {median(during[step]):.2f} s; "
        f"quiet {quiet[step]:.2f} s"
    )
    what = f"Slowest step during {load}: {step}"
    return TargetCheck(what, f"at most {bounds[step]:.2f} s", figure, worst <= bounds[step])


async def _enrol(estate: Estate) -> Json:
    """Register another provider's plant, under an order that stands. Give its site's login."""
    api, unit, site = estate.api, f"{_CODE}1", f"{_CODE}2"
    await api.call("PUT", f"/providers/{_CODE}", {"name": _CODE})
    record = {"provider": _CODE, "kind": "demand", "awards": [award(FIRM_KW, 1)]}
    await api.call("PUT", f"/units/{unit}", record)
    items = [site_record(estate.sites, unit, 5 * FIRM_KW, code=site)]
    await api.call("POST", "/sites", {"items": items})
    programme = span(Period(ISSUED, EVENING + HOUR)) | {"kw": 4 * FIRM_KW}
    await api.call("POST", f"/units/{unit}/programmes", {"periods": [programme]})
    await api.call("POST", "/activations", span(ORDERED) | {"units": [unit]})
    return await api.call("POST", f"/sites/{site}/credentials")


class _Plant:
    """A plant under orders, played as both the operator and the site's controller."""

    def __init__(self, relevo: Rig, link: mqtt.Connection, site: str) -> None:
        self._relevo = relevo
        self._link = link
        self._site = site
        self._last_ts = ISSUED.timestamp() - 240
        link.subscribe([topic(Party.SITE, site, Channel.ORDERS)])

    async def play(self, is_over: Callable[[], bool]) -> _Times:
        times: _Times = defaultdict(list)
        while not (is_over() and times):
            try:
                async with asyncio.timeout(rig.PATIENCE_SECONDS):
                    for step, seconds in (await self._round()).items():
                        times[step].append(seconds)
            except TimeoutError:
                raise SimulationError("timed_out.never_arrived") from None
            await asyncio.sleep(_PAUSE_SECONDS)
        return dict(times)

    async def _round(self) -> dict[str, float]:
        """Time each step once. An issue or a cancellation lasts until the site holds it."""
        api, marks = self._relevo.api, [time.monotonic()]
        call = span(Period(EVENING, EVENING + HOUR)) | {"units": [f"{_CODE}1"]}
        order_id = (await api.call("POST", "/activations", call))["orders"][0]["id"]
        revision = await self._book_with(order_id, "issued")
        marks.append(time.monotonic())
        await self._publish(Channel.ACKS, {"revision": revision})
        while not (await api.call("GET", f"/orders/{order_id}"))["acknowledged_at"]:
            await asyncio.sleep(_LOOK_SECONDS)
        marks.append(time.monotonic())
        await api.call("POST", f"/orders/{order_id}/cancel")
        await self._book_with(order_id, "cancelled")
        marks.append(time.monotonic())
        await self._report()
        marks.append(time.monotonic())
        steps = zip((*_ORDER_STEPS, "reading"), marks, marks[1:], strict=False)
        return {step: end - start for step, start, end in steps}

    async def _book_with(self, order_id: int, status: str) -> int:
        while True:
            messages = await self._link.receive(1, 1, 0)
            self._link.acknowledge(messages)
            for book in (json.loads(message.payload) for message in messages):
                if any((o["id"], o["status"]) == (order_id, status) for o in book["orders"]):
                    return int(book["revision"])

    async def _report(self) -> None:
        self._last_ts += 0.125
        await self._publish(Channel.TELEMETRY, {"ts": self._last_ts, "p_kw": 3 * FIRM_KW})
        query = "SELECT true FROM reporting.readings WHERE site = $1 AND ts = to_timestamp($2)"
        while not await self._relevo.database.fetchval(query, self._site, self._last_ts):
            await asyncio.sleep(_LOOK_SECONDS)

    async def _publish(self, channel: Channel, body: Json) -> None:
        name = topic(Party.SITE, self._site, channel)
        await self._link.publish([mqtt.Publication(name, json.dumps(body).encode())])
