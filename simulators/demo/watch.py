"""What an operator sees of the running shifts, read over HTTP and put into words."""

from collections.abc import Collection
from datetime import datetime

from gateway.core.messages import Message
from gateway.events.rules.alarms import AlarmKind
from gateway.orders.rules.progress import Outlook
from simulators.client import Api, Json, period_of, wait_until

_TOLD = (AlarmKind.ORDER_FAILING, AlarmKind.SHIFT_SHORT)


async def delivery(api: Api, activation: Json, now: datetime, silent: Collection[str]) -> list[str]:
    """Tell of the shift that runs while the clock stands at `now`. `silent` units send nothing."""

    async def measured() -> tuple[Json, list[Json]] | None:
        found = await api.call("GET", f"/activations/{activation['id']}")
        shift = next(each for each in found["shifts"] if now in period_of(each))
        orders = [order for order in found["orders"] if order["shift"] == shift["number"]]
        live = shift["live"]
        is_new = live["as_of"] and datetime.fromisoformat(live["as_of"]) == now
        silent_kw = sum(order["reduce_kw"] for order in orders if order["unit"] in silent)
        return (live, orders) if is_new and live["unknown_kw"] <= silent_kw else None

    live, orders = await wait_until(Message("runtime.awaited_live_delivery"), measured)
    ordered_kw = sum(order["reduce_kw"] for order in orders)
    units = ", ".join(order["unit"] for order in orders)
    told = f"{units}: {live['delivered_kw']:,.0f} kW delivered of {ordered_kw:,.0f} ordered"
    if live["unknown_kw"]:
        told += f", and {live['unknown_kw']:,.0f} unknown"
    return [f"{told}.", *await _alarms(api, orders)]


async def _alarms(api: Api, orders: list[Json]) -> list[str]:
    """Wait until the alarms have caught up with the orders' outlooks."""
    failing = {
        order["id"]
        for order in orders
        if Outlook((await api.call("GET", f"/orders/{order['id']}/progress"))["outlook"]).is_bad
    }

    async def raised() -> list[Json]:
        standing = await api.items("/alarms", active="true")
        found = [alarm for kind in _TOLD for alarm in standing if alarm["kind"] == kind]
        return found if failing <= {alarm["order_id"] for alarm in found} else []

    if not failing:
        return []
    alarms = await wait_until(Message("runtime.awaited_alarms"), raised)
    return [f"Alarm: {alarm['detail']}" for alarm in alarms]
