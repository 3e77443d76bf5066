"""A fleet's Modbus sites: controllers and plain meters, behind ports that Relevo polls."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import zip_longest

from adapters.modbus.controller_map import NO_LIMIT, Header, Step, instant
from adapters.modbus.decoding import Sample
from gateway.core.errors import UnavailableError
from gateway.core.periods import QUARTER, Period, floor
from gateway.core.tasks import cancel_and_wait
from simulators import modbus
from simulators.client import Json, SimulationError, batches
from simulators.control import BACKLOG, Installation, Limit, Limits
from simulators.fleet import Link

Clock = Callable[[], Awaitable[datetime]]

_PER_PORT = 32
_METERS = ("iem3xxx", "pac3200")
_TIMEOUT_SECONDS = 10  # a device asks for the time before it answers


@dataclass(frozen=True, slots=True)
class Polling:
    host: str
    seconds: float


def limits_of(header: Header, steps: Sequence[Step], earlier: Limits) -> Limits:
    """Read a controller's schedule. It starts now, so the limits before that are kept."""
    now = instant(header.now)
    past = Period(now - BACKLOG, now)
    limits = [replace(x, period=part) for x in earlier if (part := x.period.intersection(past))]
    began = instant(header.order_start) if steps and steps[0].limit_w != NO_LIMIT else None
    for step, following in zip_longest(steps, steps[1:]):
        start = instant(step.start)
        end = instant(following.start) if following else floor(start) + QUARTER
        began = None if step.limit_w == NO_LIMIT else began or start
        if began and start < end:
            _extend(limits, Limit(Period(start, end), step.limit_w / 1000, began))
    return limits


def _extend(limits: list[Limit], limit: Limit) -> None:
    """Join it to the last if it only carries that on, as it does at every poll."""
    last = limits[-1] if limits else None
    if (
        last
        and last.period.end == limit.period.start
        and replace(last, period=limit.period) == limit
    ):
        limits[-1] = replace(last, period=Period(last.period.start, limit.period.end))
    else:
        limits.append(limit)


class DeviceRack:
    """The simulated devices, and the ports in front of them.

    Relevo stamps a poll with its own clock, which may have jumped a moment ago. A stale counter
    would then be stored for good, so every request waits here for a fresh reading of that clock.
    """

    def __init__(self, polling: Polling, clock: Clock) -> None:
        self.addresses: dict[str, Json] = {}  # each site's `modbus`
        self._polling = polling
        self._clock = clock
        self._devices: list[modbus.SimulatedMeter] = []
        self._now: datetime
        self._asked_at = 0.0
        self._asking = asyncio.Lock()
        self._relays: set[asyncio.Task[None]] = set()

    @property
    def polled(self) -> int:
        return sum(device.reads > 0 for device in self._devices)

    @asynccontextmanager
    async def port_for(self, sites: Sequence[Installation]) -> AsyncIterator[None]:
        devices = {n: self._device(site, _METERS[n % 2]) for n, site in enumerate(sites, 1)}
        self._devices += devices.values()
        host = self._polling.host
        async with modbus.serve(devices) as inner:
            try:
                front = await asyncio.start_server(partial(self._accept, inner.port), host, 0)
            except OSError as error:
                raise UnavailableError(
                    "cannot_listen.modbus_host", host=host, error=error
                ) from None
            for site, (device_id, device) in zip(sites, devices.items(), strict=True):
                is_controller = isinstance(device, modbus.SimulatedController)
                self.addresses[site.site.code] = {
                    "host": front.sockets[0].getsockname()[0],
                    "port": front.sockets[0].getsockname()[1],
                    "device_id": device_id,
                    "template": "relevo" if is_controller else _METERS[device_id % 2],
                    "poll_seconds": self._polling.seconds,
                    "timeout_seconds": _TIMEOUT_SECONDS,
                }
            try:
                yield
            finally:
                front.close()
                await cancel_and_wait(*self._relays)

    def _device(self, site: Installation, meter_template: str) -> modbus.SimulatedMeter:
        def obey(header: Header, steps: list[Step]) -> None:
            site.limits = limits_of(header, steps, site.limits)

        device: modbus.SimulatedMeter
        if site.site.link is Link.MODBUS:
            device = modbus.SimulatedController()
            device.on_orders = obey
        else:
            device = modbus.SimulatedMeter(meter_template)
        device.before_read = lambda: device.show(_sample(site, self._now))
        return device

    def _accept(
        self, port: int, requests: asyncio.StreamReader, poller: asyncio.StreamWriter
    ) -> None:
        relay = asyncio.create_task(self._relay(port, requests, poller))
        self._relays.add(relay)
        relay.add_done_callback(self._relays.discard)

    async def _relay(
        self, port: int, requests: asyncio.StreamReader, poller: asyncio.StreamWriter
    ) -> None:
        with suppress(OSError, SimulationError), closing(poller):
            answers, devices = await asyncio.open_connection("127.0.0.1", port)
            with closing(devices):
                while request := await requests.read(1024):
                    await self._read_clock()
                    devices.write(request)
                    async with asyncio.timeout(_TIMEOUT_SECONDS):
                        poller.write(await answers.read(1024))

    async def _read_clock(self) -> None:
        """Read the gateway's clock, once for all the requests that are waiting."""
        arrived = time.monotonic()
        async with self._asking:
            if self._asked_at < arrived:
                asked_at = time.monotonic()
                self._now = await self._clock()
                self._asked_at = asked_at


@asynccontextmanager
async def serving(
    sites: Sequence[Installation], polling: Polling, clock: Clock
) -> AsyncIterator[DeviceRack]:
    rack = DeviceRack(polling, clock)
    polled = [site for site in sites if site.site.link.is_polled]
    async with AsyncExitStack() as ports:
        for some in batches(polled, _PER_PORT):
            await ports.enter_async_context(rack.port_for(some))
        yield rack


def _sample(site: Installation, now: datetime) -> Sample:
    if now < site.meter.next_at - QUARTER:  # the clock was set back
        site.restart(now)
    site.run(now)
    if (reading := site.meter.latest) is None:
        return Sample()
    since_kwh = reading["p_kw"] * (now.timestamp() - reading["ts"]) / 3600
    return Sample(p_kw=reading["p_kw"], e_kwh=reading["e_kwh"] + since_kwh)
