"""A cold evening with three rotating shifts, played on a sandbox's clock."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import NoReturn

from adapters.files import write_meter
from gateway.rules.metering import MeterReading
from gateway.rules.periods import MADRID, QUARTER, Period, madrid_year
from simulators import enrolment
from simulators.client import Api, Connection, Json, span, wait_until
from simulators.controller import Controller
from simulators.demo import cast
from simulators.demo.cast import DAY, NEED_KW, at
from simulators.fleet import Unit

Say = Callable[[datetime, str], None]

_SHIFTS = Period(at(18), at(21))
_FURTHER_SHIFT = Period(at(21), at(22))
_PROGRAMMED = Period(at(0), at(0, day=DAY + timedelta(days=4)))
_FIRST_READING = at(12)
_ISSUED = at(14)
_FISCAL_UNITS = ("ACERO", "CEMENTO")
# The clock stops this far short of each hour while the readings to this far past it are stored,
# so that no order ends, and is verified, with readings still on their way.
_LEAD = timedelta(minutes=2)


@asynccontextmanager
async def staged(
    connection: Connection, units: Sequence[Unit], say: Say
) -> AsyncIterator["Evening"]:
    """Enrol the fleet in a new sandbox, and keep its controllers connected."""
    async with Api(connection) as api:
        await api.set_clock(at(12, day=date(DAY.year - 1, 11, 2)))  # the calendar is due early
        calendar = {"periods": [span(period) for period in cast.stress_hours()]}
        await api.call("PUT", f"/stress-hours/{DAY.year}", calendar)
        await enrolment.register(api, units, madrid_year(DAY.year))
        await api.set_clock(at(14, day=DAY - timedelta(days=1)))
        await enrolment.send_programmes(api, units, _PROGRAMMED)
        controllers = await enrolment.equip(api, units, _FIRST_READING)

        async def are_connected() -> bool:
            return all(controller.is_connected for controller in controllers)

        tasks = [asyncio.create_task(controller.run(connection)) for controller in controllers]
        try:
            await wait_until("the controllers to connect", are_connected)
            sites = sum(len(unit.sites) for unit in units)
            say(_FIRST_READING, f"{len(units)} units with {sites} sites report over MQTT.")
            yield Evening(api, controllers, say)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


class Evening:
    def __init__(self, api: Api, controllers: Sequence[Controller], say: Say) -> None:
        self._api = api
        self._controllers = controllers
        self._say = say
        self._readings = 0

    async def play(self, *, further_shift: bool) -> list[Json]:
        """Give the three shifts' orders, with their settled verdicts."""
        await self._approach(_ISSUED)
        await self._api.set_clock(_ISSUED)
        activation = await self._activate(_SHIFTS, "Cold evening with little wind")
        self._say(_ISSUED, f"The operator calls for {NEED_KW:,} kW from {hours(_SHIFTS)}.")
        self._say(_ISSUED, f"All {len(activation['orders'])} orders are acknowledged.")

        await self._approach(_SHIFTS.start)
        if further_shift:
            await self._activate(_FURTHER_SHIFT, "The cold holds")
        for shift in activation["shifts"]:
            units = [o["unit"] for o in activation["orders"] if o["shift"] == shift["number"]]
            self._say(datetime.fromisoformat(shift["start"]), f"Shift of {', '.join(units)}.")
            await self._approach(datetime.fromisoformat(shift["end"]))

        now = _SHIFTS.end + _LEAD
        await self._api.set_clock(now)
        await self._orders_once(
            activation, "the verdicts", lambda o: o["verification"]["verdict"] != "pending"
        )
        self._say(now, f"{self._readings:,} readings are stored, and every order has a verdict.")
        await self._load_fiscal_readings()
        self._say(now, f"Fiscal meter files arrive for {' and '.join(_FISCAL_UNITS)}.")
        return await self._orders_once(
            activation,
            "the final verdicts",
            lambda o: o["verification"]["final"] or o["unit"] not in _FISCAL_UNITS,
        )

    async def start_clock(self) -> None:
        await self._api.set_clock(await self._api.now(), speed=1)

    async def keep_reporting(self) -> NoReturn:
        """Follow the gateway's clock, wherever anyone sets it."""
        while True:
            await self._report(await self._api.now())
            await asyncio.sleep(1)

    async def _activate(self, period: Period, reason: str) -> Json:
        call = span(period) | {"need_kw": NEED_KW, "shift_minutes": 60, "reason": reason}
        activation = await self._api.call("POST", "/activations", call)
        await self._orders_once(
            activation, "the acknowledgements", lambda o: o["acknowledged_at"] is not None
        )
        return activation

    async def _approach(self, instant: datetime) -> None:
        await self._api.set_clock(instant - _LEAD)
        await self._report(instant + _LEAD)

        async def are_stored() -> bool:
            return await self._api.metric("relevo_readings_stored_total") >= self._readings

        await wait_until("the readings to be stored", are_stored)

    async def _report(self, until: datetime) -> None:
        self._readings += sum(await asyncio.gather(*(c.report(until) for c in self._controllers)))

    async def _load_fiscal_readings(self) -> None:
        meters = [
            m for c in self._controllers for unit, m in c.meters if unit.code in _FISCAL_UNITS
        ]
        for meter in meters:
            readings = (
                MeterReading(Period(q, q + QUARTER), Decimal(f"{meter.quarters_kwh[q]:.3f}"))
                for q in _SHIFTS.quarters()
            )
            path = f"/sites/{meter.site.code}/meter-readings"
            await self._api.call("POST", path, content=write_meter(readings, MADRID))

    async def _orders_once(
        self, activation: Json, what: str, is_ready: Callable[[Json], bool]
    ) -> list[Json]:
        orders: list[Json] = []

        async def are_ready() -> bool:
            orders[:] = (await self._api.call("GET", f"/activations/{activation['id']}"))["orders"]
            return all(map(is_ready, orders))

        await wait_until(what, are_ready)
        return orders


def hours(period: Period) -> str:
    return f"{period.start.astimezone(MADRID):%H:%M} to {period.end.astimezone(MADRID):%H:%M}"
