"""What every use case works with: the gateway's settings, and a transaction with its time."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from gateway.core.access import Caller
from gateway.core.database.connections import Connection, Lock, Row, lock
from gateway.core.database.pools import Pools
from gateway.core.database.queues import party
from gateway.core.order_settings import OrderSettings
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.store import audit, clock


class ServicePart:
    """One service's implementation of a seam, such as its way of choosing units."""

    service: str


Extension = TypeVar("Extension")
Part = TypeVar("Part", bound=ServicePart)


def set_party(caller: Caller) -> None:
    """Count this request's connections in its caller's share. A provider's includes its sites'."""
    party.set(f"provider {caller.provider}" if caller.provider else f"staff {caller.name}")


@dataclass(frozen=True, slots=True)
class Transaction:
    conn: Connection
    now: datetime  # read once the locks are held
    gateway: "Gateway"

    @property
    def order_settings(self) -> OrderSettings:
        return self.gateway.order_settings

    @property
    def settlement_settings(self) -> SettlementSettings:
        return self.gateway.settlement_settings

    async def audit(self, caller: Caller, action: str, subject: str, /, **details: Any) -> None:
        await audit.record(self.conn, self.now, caller, action, subject, details)

    async def taking(self, *locks: Lock) -> "Transaction":
        """Take more locks, and go on at the time when they are held."""
        for which in locks:
            await lock(self.conn, which)
        return Transaction(self.conn, await clock.now(self.conn), self.gateway)


@dataclass(frozen=True, slots=True)
class Limits:
    """What senders and the database may use. A rate or a burst of 0 is no limit."""

    site_readings_per_second: int
    site_burst_readings: int
    requests_per_second: int
    database_disk_bytes: int | None  # as stated, for an external database
    database_path: Path | None  # of the embedded one


@dataclass(frozen=True, slots=True)
class Gateway:
    pools: Pools
    order_settings: OrderSettings
    raw_retention: timedelta
    sandbox: bool
    limits: Limits
    settlement_settings: SettlementSettings
    extensions: Sequence[object]  # the parts of every service and transport
    _by_seam: dict[type, Sequence[Any]] = field(default_factory=dict, init=False)

    def each(self, seam: type[Extension]) -> Sequence[Extension]:
        """Return the extensions that implement `seam`, in the order of their table.

        A subject cannot import those above it. It declares a base class, its seam, and calls
        whatever implements it.
        """
        if seam not in self._by_seam:  # an activation asks for each of its orders
            self._by_seam[seam] = [each for each in self.extensions if isinstance(each, seam)]
        return self._by_seam[seam]

    def part_of(self, service: str, seam: type[Part]) -> Part:
        """Return one service's implementation of `seam`."""
        return next(part for part in self.each(seam) if part.service == service)

    @asynccontextmanager
    async def write(self, *locks: Lock, dry_run: bool = False) -> AsyncIterator[Transaction]:
        """Open a transaction under `locks`. A dry run does the same work, and rolls it back.

        A write of orders alone is urgent. Any other that bars planning first waits for REGISTRY,
        so that an order finds at most one of them ahead of it.
        """
        is_urgent = Lock.ORDERS in locks and Lock.REGISTRY not in locks
        if Lock.PLANNING in locks and not is_urgent:
            locks += (Lock.REGISTRY,)
        in_order = sorted(set(locks))
        async with (
            self.pools.connection(*in_order, urgent=is_urgent) as conn,
            conn.transaction(isolation="read_committed"),
        ):
            for which in in_order:
                await lock(conn, which)
            if dry_run:
                await conn.execute("SAVEPOINT dry_run")
            yield Transaction(conn, await clock.now(conn), self)
            if dry_run:
                await conn.execute("ROLLBACK TO dry_run")

    @asynccontextmanager
    async def settle(self) -> AsyncIterator[Transaction]:
        """Write under Lock.SETTLEMENT, reading one snapshot that is taken once it is held."""
        async with (
            self.pools.connection(Lock.SETTLEMENT) as conn,
            conn.transaction(isolation="repeatable_read"),
        ):
            await lock(conn, Lock.SETTLEMENT)
            yield Transaction(conn, await clock.now(conn), self)

    @asynccontextmanager
    async def read(self) -> AsyncIterator[Transaction]:
        """Open a read-only transaction, in which everything is read from one snapshot."""
        async with (
            self.connection() as conn,
            conn.transaction(isolation="repeatable_read", readonly=True),
        ):
            yield Transaction(conn, await clock.now(conn), self)

    def connection(self, *, urgent: bool = False) -> AbstractAsyncContextManager[Connection]:
        """Lend a connection. `urgent` is only for a brief statement that an order may wait on."""
        return self.pools.connection(urgent=urgent)

    async def read_clock(self) -> Row:
        """Return the gateway's time, and how a sandbox has set it."""
        async with self.connection(urgent=True) as conn:
            return await clock.state(conn)
