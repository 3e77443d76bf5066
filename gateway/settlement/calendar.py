"""The calendar of working days, by which deadlines are counted."""

from datetime import date

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import InvalidError
from gateway.core.store import working_days
from gateway.core.working_days import MOST_ADDED, madrid_day


async def get(gateway: Gateway, year: int) -> Row:
    async with gateway.connection() as conn:
        days = await working_days.load(conn)
    return {
        "year": year,
        "added": sorted(day for day in days.added if day.year == year),
        "holidays": sorted(days.holidays(year)),
        "decreed": year in days.decreed,
    }


async def put(
    gateway: Gateway, caller: Caller, year: int, added: set[date], holidays: set[date] | None
) -> Row:
    caller.require(Role.ANALYST)
    if len(added) > MOST_ADDED:
        raise InvalidError("too_many_days.calendar", most_added=MOST_ADDED)
    if outside := [day for day in added | (holidays or set()) if day.year != year]:
        raise InvalidError("outside_year.calendar", outside=min(outside), year=year)
    days = sorted(added), None if holidays is None else sorted(holidays)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await working_days.put(tx.conn, year, *days)
        await tx.audit(caller, "calendar.put", f"calendar:{year}", added=days[0], holidays=days[1])
    return await get(gateway, year)


async def days_on(tx: Transaction, count: int) -> date:
    """Return the day that is `count` working days from today."""
    return (await working_days.load(tx.conn)).shift(madrid_day(tx.now), count)
