"""A cold evening with three rotating shifts and an interruption, played on a sandbox's clock."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple, NoReturn

from adapters.files.meters.meter import write_meter
from gateway.core.messages import Message
from gateway.core.periods import HOUR, MADRID, QUARTER, Period, madrid_year
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.metering.rules.meter_readings import MeterReading
from simulators import devices, enrolment, field
from simulators.client import (
    Api,
    GatewayAccess,
    Json,
    is_final,
    period_of,
    quarter_span,
    span,
    wait_until,
)
from simulators.control import Installation
from simulators.demo import cast, watch
from simulators.demo.cast import DAY, NEED_KW, at
from simulators.fleet import Unit

Say = Callable[[datetime, str], None]

_SHIFTS = Period(at(18), at(21))
_FURTHER_SHIFT = Period(at(21), at(22))
_FURTHER_NEED_KW = 4500  # all that its units are ordered, so one that fails leaves it short
_PROGRAMMED = Period(at(0), at(0, day=DAY + timedelta(days=4)))
_JANUARY = Period(at(0, day=DAY.replace(day=1)), at(0, day=DAY.replace(month=2, day=1)))
_FIRST_READING = at(12)
_ISSUED = at(14)
_TRIP = at(20, 7) + timedelta(seconds=20)  # in the last shift, which has no polled unit
_INTERRUPTION = {"service": "interruptibility", "option": "A", "minutes": 30, "need_kw": 20_000}
_POLLING = devices.Polling("127.0.0.1", 0.15)
_REAL_POLL_SECONDS = 10  # once the clock runs at real speed
_FISCAL_UNITS = ("ACERO", "CEMENTO")
# The clock stops this far short of each hour while the readings up to the hour are stored,
# so that no order ends, and is verified, with readings still on their way.
_LEAD = timedelta(seconds=10)
_FIRST_LOOK = timedelta(seconds=30)  # into a shift, by when a failing unit has its alarm
_AFTER_TRIP = at(20, 20)  # by when one unit has gone silent
_LAST_STOP = at(21, 2)


class EveningResults(NamedTuple):
    """Orders as HTTP gives them, with their settled verdicts."""

    orders: list[Json]  # of the three shifts
    interruptions: list[Json]


@asynccontextmanager
async def staged(
    connection: GatewayAccess, reducing: Sequence[Unit], say: Say
) -> AsyncIterator["Evening"]:
    """Enrol the fleet in a new sandbox, and keep its controllers connected."""
    smelter = cast.smelter()
    units = [*reducing, smelter]
    async with Api(connection) as api:
        await api.set_clock(at(12, day=date(DAY.year - 1, 11, 2)))  # the calendar is due early
        await api.put_stress_hours(DAY.year, cast.stress_hours())
        await enrolment.register(api, [smelter], madrid_year(DAY.year), {})
        await enrolment.send_programmes(api, [smelter], _JANUARY)
        sites = field.install(units, _FIRST_READING)
        async with devices.serving(sites, _POLLING, api.now) as rack:
            await api.set_clock(at(14, day=DAY - timedelta(days=1)))
            await enrolment.register(api, reducing, madrid_year(DAY.year), rack.addresses)
            await enrolment.send_programmes(api, reducing, _PROGRAMMED)
            async with field.connected(api, sites) as fleet:
                polled = len(rack.addresses)
                say(
                    _FIRST_READING,
                    f"{len(units)} units: {len(sites) - polled} sites report over MQTT, "
                    f"and {polled} are polled over Modbus.",
                )
                yield Evening(api, fleet, rack, say)


class Evening:
    def __init__(
        self, api: Api, fleet: field.RunningFleet, rack: devices.DeviceRack, say: Say
    ) -> None:
        self._api = api
        self._fleet = fleet
        self._rack = rack
        self._say = say
        self._polled_units = {site.unit.code for site in fleet.sites if site.site.link.is_polled}

    async def play(self, *, further_shift: bool) -> EveningResults:
        await self._approach(_ISSUED)
        await self._stop_at(_ISSUED)
        await self._load_contracts_past()
        activation = await self._activate(_SHIFTS, NEED_KW, "Cold evening with little wind")
        self._say(_ISSUED, f"The operator calls for {NEED_KW:,} kW from {hours(_SHIFTS)}.")
        self._say(_ISSUED, f"All {len(activation['orders'])} orders are acknowledged.")

        await self._approach(_SHIFTS.start)
        if further_shift:
            further = await self._activate(_FURTHER_SHIFT, _FURTHER_NEED_KW, "The cold deepens")
        await self._stop_at(_SHIFTS.start)
        for shift in activation["shifts"]:
            units = [o["unit"] for o in activation["orders"] if o["shift"] == shift["number"]]
            period = period_of(shift)
            self._say(period.start, f"Shift of {', '.join(units)}.")
            if _TRIP in period:
                interruption = await self._interrupt()
                await self._look_at(_AFTER_TRIP, activation, interruption)
            else:
                await self._look_at(period.start + _FIRST_LOOK, activation)
                for boundary in period.quarters()[1:]:  # Modbus counters are read at each
                    await self._stop_at(boundary)
            await self._approach(period.end)
            await self._stop_at(period.end)

        now = _LAST_STOP
        await self._stop_at(now)
        await self._api.until_orders(
            activation, Message("runtime.awaited_verdicts"), self._is_settled
        )
        interruptions = await self._verify_interruption(interruption)
        stored = await self._api.metric("relevo_readings_stored_total")
        self._say(now, f"{stored:,.0f} readings are stored, and every order has a verdict.")
        await self._load_fiscal_readings()
        self._say(now, f"Fiscal meter files arrive for {' and '.join(_FISCAL_UNITS)}.")
        orders = await self._api.until_orders(
            activation,
            Message("runtime.awaited_final_verdicts"),
            lambda o: is_final(o) or o["unit"] not in _FISCAL_UNITS,
        )
        if further_shift:
            units = [order["unit"] for order in further["orders"]]
            self._say(now, f"A fourth shift is under way, of {', '.join(units)}.")
            await self._look_at(now, further)
        return EveningResults(orders, interruptions)

    async def start_clock(self) -> None:
        polled = [site for site in self._fleet.sites if site.site.link.is_polled]
        slower = {
            code: address | {"poll_seconds": _REAL_POLL_SECONDS}
            for code, address in self._rack.addresses.items()
        }
        await enrolment.register_sites(self._api, [site.unit for site in polled], slower)
        await self._api.set_clock(await self._api.now(), speed=1)

    async def keep_reporting(self) -> NoReturn:
        """Follow the gateway's clock, wherever anyone sets it."""
        while True:
            await self._fleet.report(await self._api.now())
            await asyncio.sleep(1)

    async def _load_contracts_past(self) -> None:
        """Load the month's earlier readings, since a contract's indices count from its start."""
        past = Period(_JANUARY.start, _FIRST_READING)
        for site in (s for s in self._fleet.sites if s.unit.contract):
            kwh = {Period(hour, hour + HOUR): site.site.peak_kw for hour in past.hour_starts()}
            await self._load_meter_file(site, kwh)
            excusal = {"contract": site.unit.code, "reason": "The gateway was not yet in service"}
            await self._api.call("POST", "/excusals", span(past) | excusal)

    async def _activate(self, period: Period, need_kw: int, reason: str) -> Json:
        call = span(period) | {"need_kw": need_kw, "shift_minutes": 60, "reason": reason}
        return await self._issue(call)

    async def _interrupt(self) -> Json:
        """Interrupt with no notice, so no reading may be sent ahead of the clock."""
        await self._api.set_clock(_TRIP)
        await self._fleet.report(_TRIP - timedelta(seconds=1))
        activation = await self._issue(_INTERRUPTION | {"reason": "A power station has tripped"})
        for order in activation["orders"]:
            pmax_kw = order["execution"]["pmax_kw"]
            event = f"{order['unit']} is interrupted at once, down to {pmax_kw:,.0f} kW."
            self._say(_TRIP, f"A power station trips. {event}")
        return activation

    async def _verify_interruption(self, activation: Json) -> list[Json]:
        """Wait for telemetry's verdict, and then make it final with five-minute records."""
        awaited = Message("runtime.awaited_interruption_verdict")
        await self._api.until_orders(activation, awaited, self._is_settled)
        for site in (s for s in self._fleet.sites if s.unit.contract):
            periods = record_periods(period_of(activation))
            await self._load_meter_file(site, {p: site.meter.kwh_in(p) for p in periods})
        awaited = Message("runtime.awaited_final_verdict")
        return await self._api.until_orders(activation, awaited, is_final)

    async def _issue(self, call: Json) -> Json:
        activation = await self._api.call("POST", "/activations", call)
        await self._api.until_acknowledged(activation)
        return activation

    async def _look_at(self, instant: datetime, *activations: Json) -> None:
        await self._stop_at(instant)
        silent = {site.unit.code for site in self._fleet.sites if site.meter.latest is None}
        for activation in activations:
            for event in await watch.delivery(self._api, activation, instant, silent):
                self._say(instant, event)

    async def _approach(self, instant: datetime) -> None:
        await self._api.set_clock(instant - _LEAD)
        await self._report(instant)

    async def _stop_at(self, instant: datetime) -> None:
        """Move the clock on, and wait until every site has been heard from there."""
        await self._api.set_clock(instant)
        await self._report(instant)
        for site in self._rack.addresses:
            await self._until_stored(site, instant)

    async def _report(self, until: datetime) -> None:
        await self._fleet.report(until)
        for controller in self._fleet.controllers:
            if last := controller.last_sent:  # a login's readings are stored in order
                taken = datetime.fromtimestamp(last["ts"], UTC)
                await self._until_stored(last.get("site", controller.code), taken)

    def _is_settled(self, order: Json) -> bool:
        """Say whether a verdict will stand. One given before the last poll is stored is revised."""
        found = order["verification"]
        is_early = order["unit"] in self._polled_units and "metering_missing" in found["flags"]
        return found["verdict"] != "pending" and not is_early

    async def _until_stored(self, site: str, taken: datetime) -> None:
        async def is_stored() -> bool:
            params = quarter_span(taken) | {"limit": 1}
            found = await self._api.call("GET", f"/sites/{site}/telemetry", params=params)
            return bool(found["items"])

        await wait_until(Message("runtime.awaited_readings", site=site), is_stored)

    async def _load_fiscal_readings(self) -> None:
        for site in (s for s in self._fleet.sites if s.unit.code in _FISCAL_UNITS):
            site.run(_SHIFTS.end)  # a polled meter has run only as far as its last poll
            kwh = {Period(q, q + QUARTER): site.meter.quarters_kwh[q] for q in _SHIFTS.quarters()}
            await self._load_meter_file(site, kwh)

    async def _load_meter_file(self, site: Installation, kwh: Mapping[Period, float]) -> None:
        readings = (MeterReading(period, Decimal(f"{kwh[period]:.3f}")) for period in kwh)
        path = f"/sites/{site.site.code}/meter-readings"
        await self._api.call("POST", path, content=write_meter(readings, MADRID))


def hours(period: Period) -> str:
    return f"{period.start.astimezone(MADRID):%H:%M} to {period.end.astimezone(MADRID):%H:%M}"
