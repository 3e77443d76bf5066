"""Reading the gateway's clock."""

from gateway.core.context import Gateway
from gateway.core.database.connections import Row
from gateway.core.store import clock


async def read(gateway: Gateway) -> Row:
    async with gateway.connection(urgent=True) as conn:
        return await clock.state(conn)
