"""The providers, units and sites of a bench, and the day on which it plays."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from random import Random
from typing import Self

from adapters.mqtt.topics import Channel, topic
from gateway.core.periods import HOUR, MADRID, Period, madrid_year
from gateway.registry.rules.records import Party
from simulators.bench.publisher import LoadPlan, Login
from simulators.bench.rig import seconds_until
from simulators.client import Api, Json, batches, quarter_span, span
from simulators.fleet import site_record

MIDNIGHT = datetime(2027, 1, 20, tzinfo=MADRID)
ISSUED = MIDNIGHT + 10 * HOUR
ORDERED = Period(MIDNIGHT + 14 * HOUR, MIDNIGHT + 15 * HOUR)
EVENING = MIDNIGHT + 19 * HOUR
REPORTING_PERIOD = timedelta(seconds=12)
FIRM_KW = 1000  # the least that a unit may have

_PROVIDERS = 10
# For each site: it draws far under its ceiling, so a right verdict is `passed`.
_PROGRAMME_KW, _FIRM_KW, _DRAW_KW = 100, 25, 40
_SITES_AT_ONCE = 5000
_RECORDS_AT_ONCE = 1000
_CALLS_AT_ONCE = 4


@dataclass(slots=True)
class Estate:
    """A bench's fleet. Sites are dealt to units in turn, which spreads each unit's readings."""

    api: Api
    sites: int
    units: int
    _logins: dict[str, Json] = field(default_factory=dict)

    async def register(self, site_logins: int | None = None) -> Self:
        """Register it all. With `site_logins`, the providers and so many sites get logins."""
        api = self.api
        await api.set_clock(ISSUED)
        stress = Period(ORDERED.start - 2 * HOUR, EVENING + 4 * HOUR)
        await api.put_stress_hours(MIDNIGHT.year, [stress])
        for provider in self._providers():
            await api.call("PUT", f"/providers/{provider}", {"name": provider})
        size = self.sites // self.units
        awards = [award(max(FIRM_KW, _FIRM_KW * size))]
        unit = {"kind": "aggregation" if size > 1 else "demand", "awards": awards}
        await self.call_all(
            ("PUT", f"/units/U{n}", unit | {"provider": _provider(n)}) for n in range(self.units)
        )
        contracted_kw = 200 if size > 1 else 5 * FIRM_KW
        for numbers in batches(range(self.sites), _SITES_AT_ONCE):
            items = [site_record(n, f"U{n % self.units}", contracted_kw) for n in numbers]
            await api.call("POST", "/sites", {"items": items})
        if site_logins is not None:
            await self._equip(site_logins)
        return self

    async def send_programmes(self, units: int) -> None:
        """Give the first units a whole day's programme, with a new figure each quarter-hour."""
        kw = max(4 * FIRM_KW, _PROGRAMME_KW * (self.sites // self.units))
        quarters = Period(MIDNIGHT, MIDNIGHT + 24 * HOUR).quarters()
        periods = [quarter_span(q) | {"kw": kw + n} for n, q in enumerate(quarters)]
        await self.call_all(
            ("POST", f"/units/U{n}/programmes", {"periods": periods}) for n in range(units)
        )

    def sites_of(self, units: int) -> list[int]:
        return [n for n in range(self.sites) if n % self.units < units]

    def plan(
        self, first: datetime, period: timedelta, count: int, sites: Sequence[int] | None = None
    ) -> LoadPlan:
        places: dict[str, int] = {}
        routes = []
        for n in range(self.sites) if sites is None else sites:
            username = f"S{n}" if f"S{n}" in self._logins else _provider(n % self.units)
            routes.append((f"S{n}", places.setdefault(username, len(places))))
        logins = [
            Login(name, self._logins[name]["password"], _telemetry_topic(name)) for name in places
        ]
        broker = self.api.connection.mqtt_host, self.api.connection.mqtt_port
        first_ms, period_ms = round(first.timestamp() * 1000), period // timedelta(milliseconds=1)
        return LoadPlan(*broker, logins, routes, first_ms, period_ms, count, _DRAW_KW)

    async def report(self, units: int, quarters: Iterable[datetime]) -> None:
        """Have the providers send 15-minute records for the sites of the first units."""
        records = [quarter_span(q) | {"kwh": _DRAW_KW / 4} for q in quarters]
        for unit in range(units):
            headers = {"Authorization": f"Bearer {self._logins[_provider(unit)]['token']}"}
            sites = range(unit, self.sites, self.units)
            items = [record | {"site": f"S{n}"} for n in sites for record in records]
            for some in batches(items, _RECORDS_AT_ONCE):
                response = await self.api.post("/telemetry", json=some, headers=headers)
                response.raise_for_status()

    async def order(self, units: int, period: Period) -> tuple[Json, float | None]:
        """Order the first units. Give the seconds from the call until every book was sent."""
        since = time.time()
        call = span(period) | {"units": [f"U{n}" for n in range(units)]}
        activation = await self.api.call("POST", "/activations", call)

        async def are_sent() -> bool:
            return all(order["sent_at"] for order in await self.orders(activation))

        return activation, await seconds_until(are_sent, since)

    async def verdict_seconds(self, activation: Json, ended: float) -> float | None:
        """Return the seconds from a Unix time until every order has passed, as each should."""

        async def have_passed() -> bool:
            return set(await self.verdicts(activation)) == {"passed"}

        return await seconds_until(have_passed, ended)

    async def verdicts(self, activation: Json) -> list[str]:
        return [order["verification"]["verdict"] for order in await self.orders(activation)]

    async def orders(self, activation: Json) -> list[Json]:
        return await self.api.items("/orders", activation_id=str(activation["id"]))

    async def call_all(self, calls: Iterable[tuple[str, str, Json]]) -> None:
        left = iter(calls)

        async def work() -> None:
            for call in left:
                await self.api.call(*call)

        await asyncio.gather(*(work() for _ in range(_CALLS_AT_ONCE)))

    async def _equip(self, site_logins: int) -> None:
        """Give logins to every provider, and to some sites picked at random."""
        picked = Random(0).sample(range(self.sites), min(site_logins, self.sites))
        issued = [
            await self.api.call("POST", f"/providers/{code}/credentials")
            for code in self._providers()
        ]
        if picked:
            body = {"sites": [f"S{n}" for n in picked]}
            issued += (await self.api.call("POST", "/credentials", body))["items"]
        self._logins = {login["username"]: login for login in issued}

    def _providers(self) -> list[str]:
        return [_provider(n) for n in range(min(self.units, _PROVIDERS))]


def award(firm_kw: int, eur_per_mw_year: int = 20_000) -> Json:
    price = {"price_eur_per_mw_year": str(eur_per_mw_year)}
    return span(madrid_year(MIDNIGHT.year)) | {"firm_kw": firm_kw} | price


def _provider(unit: int) -> str:
    return f"P{unit % _PROVIDERS}"


def _telemetry_topic(username: str) -> str:
    party = Party.SITE if username.startswith("S") else Party.PROVIDER
    return topic(party, username, Channel.TELEMETRY)
