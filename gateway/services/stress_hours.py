"""Publishing and reading the calendar of stress hours."""

from collections.abc import Sequence

from gateway.rules.access import Caller
from gateway.rules.orders import Service, Status
from gateway.rules.periods import Period, madrid_year, merge
from gateway.rules.stress_hours import check_stress_hours
from gateway.services.context import Gateway
from gateway.store import orders, stress_hours, uploads
from gateway.store.database import Lock
from gateway.store.orders import OrderFilter
from gateway.store.uploads import File, UploadKind


async def put(
    gateway: Gateway,
    caller: Caller,
    year: int,
    periods: Sequence[Period],
    file: File | None,
    *,
    dry_run: bool = False,
) -> list[str]:
    """Replace a year's calendar, and give warnings."""
    caller.require()
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        warnings = check_stress_hours(year, periods, tx.now, gateway.parameters)
        await stress_hours.replace(tx.conn, year, periods)
        if file:
            await uploads.add(tx.conn, tx.now, caller, UploadKind.STRESS_HOURS, str(year), file)
        await tx.audit(caller, "stress_hours.put", f"stress_hours:{year}", periods=periods)

        whole_year, stretches = madrid_year(year), merge(periods)
        standing = OrderFilter(whole_year, status=Status.ISSUED, service=Service.CAPACITY)
        stranded = [
            order
            for order in await orders.search(tx.conn, standing)
            if (part := order.period.intersection(whole_year))
            and not any(stretch.covers(part) for stretch in stretches)
        ]
    if stranded:
        warnings.append(
            f"{len(stranded)} order(s), the first being {stranded[0].id}, are now outside stress "
            f"hours. They stand unless cancelled."
        )
    return warnings


async def search(gateway: Gateway, window: Period) -> list[Period]:
    async with gateway.connection() as conn:
        return await stress_hours.overlapping(conn, window)
