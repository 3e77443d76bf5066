"""Publishing the calendar of stress hours."""

from collections.abc import Sequence
from dataclasses import asdict

from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Lock
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid_year
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.orders.rules.orders import Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.schedules.rules.stress_hours import CalendarChange, change_calendar, check_stress_hours
from gateway.schedules.store import stress_hours
from gateway.service_names import Service


async def publish(
    gateway: Gateway,
    caller: Caller,
    year: int,
    periods: Sequence[Period],
    file: File | None,
    reason: str | None,
    *,
    dry_run: bool = False,
) -> tuple[CalendarChange, list[Message]]:
    """Replace a year's calendar, and return what changes, with warnings."""
    caller.require()
    whole_year = madrid_year(year)
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        check_stress_hours(year, periods, tx.now, gateway.order_settings)
        issued = await orders.search(
            tx.conn, OrderFilter(whole_year, status=Status.ISSUED, service=Service.CAPACITY)
        )
        before = await stress_hours.overlapping(tx.conn, whole_year)
        ordered = [order.period for order in issued]
        change = change_calendar(before, periods, ordered, tx.now, has_reason=reason is not None)
        warnings = check_stress_hours(year, change.periods, tx.now, gateway.order_settings)
        await stress_hours.replace(tx.conn, year, change.periods)
        if file:
            await uploads.add(tx.conn, tx.now, caller, UploadKind.STRESS_HOURS, str(year), file)
        subject = f"stress_hours:{year}"
        await tx.audit(caller, "stress_hours.put", subject, reason=reason, **asdict(change))

    if change.kept:
        warnings.append(Message("schedules.hours_kept", first=change.kept[0]))
    if past := [period for period in change.removed if period.start < tx.now]:
        warnings.append(Message("schedules.past_removed", first=past[0]))
    if stranded := [o for o in issued if any(map(o.period.overlaps, change.removed))]:
        warnings.append(Message("schedules.stranded", orders=len(stranded), first=stranded[0].id))
    return change, warnings
