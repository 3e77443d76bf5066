"""Reading the calendar of stress hours."""

from gateway.core.context import Gateway
from gateway.core.periods import Period
from gateway.schedules.store import stress_hours


async def search(gateway: Gateway, window: Period) -> list[Period]:
    async with gateway.connection() as conn:
        return await stress_hours.overlapping(conn, window)
