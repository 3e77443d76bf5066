"""The bulk loads that orders must not wait for. Each is encoded first, and then only sent."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Iterable
from datetime import UTC, timedelta
from functools import partial
from itertools import pairwise

import httpx

from adapters.mqtt import connection as mqtt
from adapters.mqtt.topics import Channel, topic
from gateway.core.periods import QUARTER, Period, iso
from gateway.registry.rules.records import Party
from simulators.bench.estate import ISSUED, MIDNIGHT, REPORTING_PERIOD
from simulators.bench.results import FULL_MESSAGES
from simulators.bench.rig import Rig
from simulators.client import Json, SimulationError, batches, quarter_span, span
from simulators.fleet import made_up_cups, site_record

UNITS = 12
SITES = 1200

_FIRST = MIDNIGHT.astimezone(UTC)
_METER_ROWS = 450_000  # 36 MiB
_SMALL_FILES = 14
_PROGRAMME_QUARTERS = 365 * 96
_BACKLOG_READINGS = 800_000
_BAD_ITEMS = 200_000
_NEW_SITES = 10_000
_EXPORT_DAYS = 365
_EXPORTS = 4
_ITEMS_AT_ONCE = 1000
_ANSWER_SECONDS = 600

BulkLoad = Callable[[], Awaitable[object]]


class BulkLoads:
    """The bulk loads. All but the meter file and the exports are provider P0's."""

    def __init__(self, relevo: Rig, login: Json, messages: int) -> None:
        self._relevo = relevo
        self._sites = [f"S{n}" for n in range(0, SITES, UNITS)]  # of unit U0
        self._login = login
        self._share = messages / FULL_MESSAGES

    def each(self) -> dict[str, Callable[[], BulkLoad]]:
        return {
            "a meter file and 14 more": self._meter_files,
            "12 programmes of a year": self._programmes,
            "a backlog of readings": self._backlog,
            "bad items over HTTP": self._bad_items,
            "an upload of sites": self._new_sites,
            "xlsx exports": self._exports,
        }

    def _meter_files(self) -> BulkLoad:
        times = [iso(_FIRST - n * QUARTER) for n in range(self._of(_METER_ROWS) // SITES, -2, -1)]
        rows = [f"{start},{end},12.345\n" for start, end in pairwise(times)]
        large = "".join(f"{made_up_cups(n)},{row}" for n in range(SITES) for row in rows)
        body = f"cups,start,end,kwh\n{large}".encode()

        async def small(number: int) -> None:
            await asyncio.sleep(number * self._share)  # some come while the large one is stored
            content = f"start,end,kwh\n{rows[0]}".encode()
            await self._send("POST", f"/sites/S{number}/meter-readings", content)

        return lambda: asyncio.gather(
            self._send("POST", "/meter-readings", body), *map(small, range(_SMALL_FILES))
        )

    def _programmes(self) -> BulkLoad:
        starts = (_FIRST + n * QUARTER for n in range(self._of(_PROGRAMME_QUARTERS)))
        periods = [quarter_span(q) | {"kw": 9000 + q.minute} for q in starts]
        body = json.dumps({"periods": periods}).encode()
        return partial(self._all, "POST", [(f"/units/U{n}/programmes", body) for n in range(UNITS)])

    def _backlog(self) -> BulkLoad:
        count, sites = self._of(_BACKLOG_READINGS), self._sites
        last, step = ISSUED.timestamp() - 3600, REPORTING_PERIOD.total_seconds()
        items = [
            {"site": sites[n % len(sites)], "ts": last - (count - n) // len(sites) * step}
            | {"p_kw": 40.0 + n % 7, "e_kwh": round(n / len(sites) * 43 / 300, 3)}
            for n in range(1, count + 1)
        ]
        name = topic(Party.PROVIDER, self._login["username"], Channel.TELEMETRY)
        messages = [mqtt.Publication(name, body) for body in _in_bodies(items)]

        async def send() -> None:
            before = await self._relevo.committed()
            async with self._relevo.api.connection.log_in(self._login) as link:
                for some in batches(messages, 10):
                    await link.publish(some)
            await self._relevo.until_committed(before + count)

        return send

    def _bad_items(self) -> BulkLoad:
        items = [{"site": self._sites[0], "ts": "never"}] * self._of(_BAD_ITEMS)

        async def send(bodies: list[bytes]) -> None:
            for body in bodies:
                await self._send("POST", "/telemetry", body, own=True, refused=True)

        return partial(send, _in_bodies(items))

    def _new_sites(self) -> BulkLoad:
        numbers = range(self._of(_NEW_SITES))
        items = [site_record(2 * SITES + n, "U0", 200, code=f"N{n}") for n in numbers]
        body = json.dumps({"items": items}).encode()
        return partial(self._send, "POST", "/sites", body, own=True)

    def _exports(self) -> BulkLoad:
        window = Period(MIDNIGHT - timedelta(days=self._of(_EXPORT_DAYS)), MIDNIGHT)
        queries = (httpx.QueryParams(span(window) | {"site": f"S{n}"}) for n in range(_EXPORTS))
        return partial(self._all, "GET", [(f"/exports/consumption.xlsx?{q}", b"") for q in queries])

    def _of(self, full_size: int) -> int:
        return max(1, round(full_size * self._share))

    async def _all(self, method: str, requests: Iterable[tuple[str, bytes]]) -> None:
        await asyncio.gather(*(self._send(method, path, body) for path, body in requests))

    async def _send(
        self, method: str, path: str, body: bytes, *, own: bool = False, refused: bool = False
    ) -> None:
        """Send a request. Decoding the answer would hold up the bench's own clock."""
        headers = {"Authorization": f"Bearer {self._login['token']}"} if own else {}
        answer = await self._relevo.api.request(
            method, path, content=body, headers=headers, timeout=_ANSWER_SECONDS
        )
        if not (answer.is_client_error if refused else answer.is_success):
            raise SimulationError(
                "refused.bulk_load", method=method, path=path, text=answer.text[:300]
            )


def _in_bodies(items: list[Json]) -> list[bytes]:
    return [json.dumps(some).encode() for some in batches(items, _ITEMS_AT_ONCE)]
