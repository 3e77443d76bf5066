"""Setting a sandbox's clock, once the orders already issued have been sent."""

import asyncio
from contextlib import suppress
from datetime import datetime

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError
from gateway.core.periods import madrid
from gateway.core.store import clock
from gateway.delivery import books

_DISPATCH_WAIT_SECONDS = 2


async def set_to(gateway: Gateway, caller: Caller, instant: datetime, speed: float) -> Row:
    caller.require(Role.OPERATOR)
    await _let_orders_out(gateway)
    async with gateway.write(Lock.REGISTRY, Lock.PLANNING, Lock.ORDERS) as tx:
        if (await clock.state(tx.conn))["was_set"] and instant < tx.now:
            raise ConflictError("clock_backwards", now=madrid(tx.now))
        await clock.set_to(tx.conn, instant, speed)
        await tx.audit(caller, "clock.set", "clock", now=instant, speed=speed)
        return await clock.state(tx.conn)


async def _let_orders_out(gateway: Gateway) -> None:
    """Wait briefly for unsent orders, so that a jump of hours does not overtake them."""
    with suppress(TimeoutError):
        async with asyncio.timeout(_DISPATCH_WAIT_SECONDS):
            while await books.has_unsent(gateway):
                await asyncio.sleep(0.02)
