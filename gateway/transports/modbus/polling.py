"""What the Modbus poller is to do, and committing what it has found."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice

from adapters.modbus.decoding import Sample
from adapters.modbus.devices import Device
from adapters.modbus.station import Target
from gateway.core.context import Gateway
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS
from gateway.core.store import clock
from gateway.delivery import books
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.store_readings import store_batch
from gateway.metering.rules.readings import Envelope, Reading
from gateway.metering.store import site_ranges
from gateway.registry.store import sites
from gateway.transports.modbus import store

# No broker queues polled readings while the database is down. Each takes about 250 bytes.
MOST_HELD = 400_000
_BATCH = 5000


class Clock:
    """The gateway's time, as last read from the database and running on from there."""

    def __init__(self) -> None:
        self._read, self._speed, self._read_at = ALWAYS.start, 0.0, 0.0

    def __call__(self) -> datetime:
        elapsed = (time.monotonic() - self._read_at) * self._speed
        return self._read + timedelta(milliseconds=round(elapsed * 1000))

    async def adjust(self, gateway: Gateway) -> None:
        async with gateway.connection() as conn:
            state = await clock.state(conn)
        self._read, self._speed, self._read_at = state["now"], state["speed"], time.monotonic()


@dataclass(frozen=True, slots=True)
class Roster:
    """The sites to poll, until the registry changes or a dated record starts or ends."""

    targets: Mapping[str, Target]
    revision: int
    since: datetime
    until: datetime


async def newer_roster(gateway: Gateway, known: Roster | None, now: datetime) -> Roster | None:
    """Return the sites to poll, or None if `known` still holds."""
    async with gateway.connection() as conn:
        revision = await sites.registry_revision(conn)
        if known and revision == known.revision and known.since <= now < known.until:
            return None
        since = now - gateway.raw_retention
        _, ratio = await site_ranges.widest_settings(conn, gateway.order_settings, since)
        devices = {row["code"]: row["modbus"] for row in await store.polled_sites(conn, now)}
        targets = {
            code: Target(Device.parse(devices[code]), kw * float(ratio))
            for _, code, kw in await site_ranges.highest_kw(conn, list(devices))
        }
        await store.forget_unpolled(conn, now)
        return Roster(targets, revision, now, await store.next_change(conn, now) or ALWAYS.end)


class Findings:
    """Listens to the poller, and holds what it hears until that is committed."""

    def __init__(self, now: Clock) -> None:
        self.dropped = 0
        self._now = now
        self._readings: deque[Reading] = deque()
        self._held_since = 0.0  # no later than the arrival of the oldest reading held
        self._last_at: dict[str, datetime] = {}
        self._faults: dict[str, Message | None] = {}
        self._written: list[tuple[str, int, datetime]] = []
        self._acks: list[tuple[str, int]] = []
        self._directory = SiteDirectory()

    def on_sample(self, key: str, at: datetime, sample: Sample) -> None:
        if self._last_at.get(key) == at:  # a sandbox's clock is standing still
            return
        self._last_at[key] = at
        if not self._readings:
            self._held_since = time.monotonic()
        if len(self._readings) < MOST_HELD:
            self._readings.append(Reading(key, at, *sample))
        else:
            self.dropped += 1

    def on_fault(self, key: str, fault: Message | None) -> None:
        self._faults[key] = fault

    def on_written(self, key: str, revision: int) -> None:
        self._written.append((key, revision, self._now()))

    def on_acknowledged(self, key: str, revision: int) -> None:
        self._acks.append((key, revision))

    async def commit(self, gateway: Gateway) -> None:
        """Store what is held. Whatever a failure leaves uncommitted is still held afterwards."""
        if written := self._written[:]:
            await books.record_sent(gateway, written)
            del self._written[: len(written)]
        if acks := self._acks[:]:
            await books.acknowledge(gateway, acks)
            del self._acks[: len(acks)]
        if faults := dict(self._faults):
            async with gateway.write() as tx:
                await store.put_faults(tx.conn, faults, tx.now)
            self._faults = dict(self._faults.items() - faults.items())
        if batch := list(islice(self._readings, _BATCH)):
            taken, is_all = time.monotonic(), len(batch) == len(self._readings)
            envelopes = [Envelope(None, b"", batch)]
            await store_batch(gateway, envelopes, self._directory, self._held_since)
            if is_all:
                self._held_since = taken
            for _ in batch:
                self._readings.popleft()
