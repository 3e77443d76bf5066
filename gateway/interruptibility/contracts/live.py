"""What the system operator knows of a provider at this moment. PO 15.2, 4.2."""

from datetime import datetime, timedelta
from operator import itemgetter

from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.errors import ConflictError
from gateway.core.periods import ALWAYS, Period, clock_hours, moment
from gateway.interruptibility.contracts import contracts, store
from gateway.interruptibility.contracts.rules import monthly_programmes
from gateway.metering.store import readings
from gateway.registry import scope
from gateway.registry.store import membership
from gateway.schedules.rules.unavailabilities import Claim
from gateway.schedules.unavailabilities import visible_to

RECENT = timedelta(minutes=15)


async def of_contract(gateway: Gateway, caller: Caller, code: str) -> Row:
    async with gateway.read() as tx:
        contract = await contracts.find_held(tx, caller, code)
        if tx.now >= contract.delivery.end:
            raise ConflictError("contract_ended", code=code)
        site, recent = await _recent_readings(tx, caller, contract.unit)
        hour = clock_hours(moment(tx.now))
        received = await store.programmes(tx.conn, contract.unit, hour)
        ahead = Period(tx.now, ALWAYS.end)
        declared = await visible_to(tx, caller, contract.unit, Page(), ahead)

    hold = timedelta(seconds=gateway.order_settings.power_hold_seconds)
    measured_kw = recent[-1]["p_kw"] if recent and tx.now - recent[-1]["ts"] <= hold else None
    outages = [row for row in declared if _is_in_force(row, tx.now)]
    outages.sort(key=itemgetter("start"))
    return {
        "contract": code,
        "unit": contract.unit,
        "site": site,
        "as_of": tx.now,
        "measured_kw": measured_kw,
        "pmax_kw": contract.pmax_kw,
        "programme_kw": monthly_programmes.hourly_kwh(received, hour).get(hour.start),
        "interruptible_kw": None if measured_kw is None else measured_kw - float(contract.pmax_kw),
        "awarded_kw": contract.awarded_kw(),
        "readings": recent,
        "planned_outages": [row for row in outages if row["claim"] == Claim.PLANNED],
        "forced_outages": [row for row in outages if row["claim"] != Claim.PLANNED],
    }


def _is_in_force(outage: Row, now: datetime) -> bool:
    lapses_at = outage["lapses_at"] or ALWAYS.end
    return not outage["withdrawn_at"] and lapses_at > max(now, outage["start"])


async def _recent_readings(
    tx: Transaction, caller: Caller, unit: str
) -> tuple[str | None, list[Row]]:
    """Return the unit's site, and its latest readings of active power in order of time."""
    members = await membership.members(tx.conn, [unit], moment(tx.now))
    if not members:
        return None, []
    site = await scope.site(tx, caller, members[0].site.code)
    window = site.within(Period(tx.now - RECENT, moment(tx.now).end))[-1]
    return members[0].site.code, await readings.latest_power(tx.conn, site.id, window)
