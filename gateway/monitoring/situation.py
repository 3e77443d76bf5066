"""All that an operator watches, from one snapshot. A provider sees its own part."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from gateway.capacity.participation.rules.exits import Exit
from gateway.capacity.participation.store import exits
from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Row
from gateway.core.periods import HOUR, Period, floor
from gateway.delivery.store import books
from gateway.events.rules.alarms import AlarmKind
from gateway.interruptibility.ordering import distributor_requests
from gateway.interruptibility.ordering.rules.executions import notice
from gateway.metering.rules.site_health import State
from gateway.metering.store import site_health
from gateway.metering.store.site_health import HealthFilter
from gateway.monitoring.store import situation
from gateway.orders.rules.duties import Option
from gateway.orders.rules.orders import Phase
from gateway.registry import scope
from gateway.schedules.store import stress_hours

SHIFTS_LISTED = 8
VERDICT_DAYS = 7

_ROWS = 6
# The orders themselves tell of these, and sooner.
_TOLD_BY_ORDERS = (AlarmKind.ORDER_UNACKNOWLEDGED, AlarmKind.ORDER_AT_RISK)


@dataclass(frozen=True, slots=True)
class Situation:
    day: Period  # 24 hours, from about two hours ago
    stress_hours: list[Period]
    shifts: list[Row]  # those that end after the day's start; the first to come have `orders`
    unanswered: list[Row]
    alarms: list[Row]
    undecided: list[Row]
    site_states: dict[State, int]
    requests: list[Row]  # distributors', that await an answer
    to_reinstate: list[Exit]  # disqualifications that have lost their cause, for staff

    @property
    def live_shifts(self) -> list[Row]:
        return [shift for shift in self.shifts if shift["phase"] != Phase.ENDED]


async def read(gateway: Gateway, caller: Caller) -> Situation:
    scope.require_reader(caller)
    provider = caller.provider
    async with gateway.read() as tx:
        conn, now = tx.conn, tx.now
        first = floor(now, HOUR) - 2 * HOUR
        day = Period(first, first + 24 * HOUR)
        shifts = await situation.shifts(conn, now, provider, day.start)
        listed = await situation.first_orders(conn, now, provider, SHIFTS_LISTED, _ROWS)
        unanswered = await situation.unanswered(conn, now, provider, _ROWS)

        counts = await books.site_counts(conn, list({o["id"] for o in listed + unanswered}))
        for order in listed + unanswered:
            order["sites_total"], order["sites_acknowledged"] = counts[order["id"]]
        for shift in shifts:
            key = (shift["activation_id"], shift["number"])
            shift["orders"] = [o for o in listed if (o["activation_id"], o["shift"]) == key]
            ahead = (
                notice(Option(shift["option"]))
                if shift["option"]
                else gateway.order_settings.notice
            )
            shift["replace_by"] = shift["start"] - ahead

        return Situation(
            day,
            await stress_hours.overlapping(conn, day),
            shifts,
            unanswered,
            await situation.alarms(conn, provider, _TOLD_BY_ORDERS, _ROWS),
            await situation.undecided(conn, provider, now - timedelta(VERDICT_DAYS), _ROWS),
            await site_health.counts(conn, now, HealthFilter(provider)),
            await distributor_requests.awaiting_answer(tx, caller),
            [] if provider else await exits.without_cause(conn),
        )


async def pmax_kw(
    gateway: Gateway, caller: Caller, activation_ids: Sequence[int]
) -> dict[int, Decimal]:
    scope.require_reader(caller)
    async with gateway.connection() as conn:
        return await situation.pmax_kw(conn, activation_ids, caller.provider)
