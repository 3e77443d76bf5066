"""Putting a simulated fleet into a gateway, over HTTP."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from adapters.tables.limits import MAX_SITES
from gateway.core.errors import ConflictError, ForbiddenError
from gateway.core.periods import HOUR, MADRID, Period, ceil, madrid_year
from gateway.registry.rules.records import Dispatch, Party
from simulators.client import Api, Json, batches, period_of, quarter_span, span
from simulators.control import Installation
from simulators.controller import Controller
from simulators.fleet import Link, Unit, made_up_contacts, made_up_tax_details

_AWARD_YEARS = 10
_CLEAR_OF = timedelta(minutes=5)  # the clock: an earlier run's readings may be so far ahead of it
_CALLS_SECONDS = 10  # real time, in which a fast clock runs on
_NOTICE = 4 * HOUR
_WITHIN = timedelta(days=7)


async def require_sandbox(api: Api) -> None:
    if not (await api.call("GET", "/clock"))["sandbox"]:
        raise ForbiddenError("not_a_sandbox.simulator", url=api.connection.url)
    if (role := (await api.call("GET", "/me"))["role"]) != "admin":
        raise ForbiddenError("forbidden.simulator_needs_admin", role=role)


async def require_room(api: Api, units: Sequence[Unit], prefix: str) -> None:
    """Refuse a prefix that holds anything but an earlier run of this same fleet."""
    ours = {
        "providers": ("name", {unit.provider.code: unit.provider.name for unit in units}),
        "units": ("provider", {unit.code: unit.provider.code for unit in units}),
        "sites": ("cups", {site.code: site.cups for unit in units for site in unit.sites}),
    }
    for collection, (mark, expected) in ours.items():
        for found in await api.items(f"/{collection}"):
            if expected.get(found["code"], found[mark]) != found[mark]:
                raise ConflictError("prefix_taken", found=found["code"], prefix=prefix)


async def offer_stress_hours(api: Api, year: int) -> bool:
    """Give a sandbox that has none 18:00 to 20:00 daily, for two years. Say whether it did."""
    if (await api.call("GET", "/stress-hours", params={"limit": 1}))["items"]:
        return False
    for number in (year, year + 1):
        first = datetime(number, 1, 1, 18, tzinfo=MADRID)
        starts = (first + timedelta(days=n) for n in range(366))
        periods = [Period(start, start + 2 * HOUR) for start in starts if start.year == number]
        await api.put_stress_hours(number, periods)
    return True


async def first_free_quarter(api: Api, units: Sequence[Unit]) -> datetime:
    """Return a quarter-hour after the clock, and after any order left by an interrupted run."""
    ends = [
        period_of(order).end
        for provider in {unit.provider.code for unit in units}
        for order in await api.items("/orders", provider=provider, status="issued")
    ]
    clock = await api.call("GET", "/clock")
    now = datetime.fromisoformat(clock["now"]) + timedelta(seconds=_CALLS_SECONDS * clock["speed"])
    return ceil(max([now + _CLEAR_OF, *ends]))


async def hour_to_order(api: Api, issued_by: datetime) -> Period:
    """Return the first stress hour with enough notice. With none in a week, add one."""
    earliest = ceil(issued_by + _NOTICE, HOUR)
    year = earliest.astimezone(MADRID).year
    await offer_stress_hours(api, year)
    ahead = Period(earliest, earliest + _WITHIN)
    for stress in map(period_of, await api.items("/stress-hours", **span(ahead))):
        if (start := max(stress.start, earliest)) + HOUR <= stress.end:
            return Period(start, start + HOUR)
    hour = Period(earliest, earliest + HOUR)
    periods = (await api.call("GET", f"/stress-hours/{year}"))["periods"]
    await api.call("PUT", f"/stress-hours/{year}", {"periods": [*periods, span(hour)]})
    return hour


def delivery_from(now: datetime) -> Period:
    year = now.astimezone(MADRID).year
    return Period(madrid_year(year).start, madrid_year(year + _AWARD_YEARS).start)


async def register(
    api: Api, units: Sequence[Unit], delivery: Period, modbus: Mapping[str, Json]
) -> None:
    """Register the providers, the units with their awards, their sites and their contracts.

    `modbus` has the address of each site that is polled.
    """
    for provider in dict.fromkeys(unit.provider for unit in units):
        code = provider.code
        record = {"name": provider.name, "contacts": made_up_contacts(code)}
        await api.call("PUT", f"/providers/{code}", record | made_up_tax_details(code))
    known = {unit["code"] for unit in await api.items("/units")}
    for unit in (unit for unit in units if unit.code not in known):  # awards have begun, and stay
        award = {"firm_kw": unit.firm_kw, "price_eur_per_mw_year": str(unit.price_eur_per_mw_year)}
        body = {
            "provider": unit.provider.code,
            "kind": unit.kind,
            "dispatch": unit.dispatch,
            "awards": [award | span(delivery)] if unit.firm_kw else [],
        }
        await api.call("PUT", f"/units/{unit.code}", body)
    await register_sites(api, units, modbus)
    for unit in units:
        if contract := unit.contract:
            price = {"price_eur_per_mw_year": str(contract.price_eur_per_mw_year)}
            blocks = {"product": "5MW", "count": contract.blocks_of_5_mw} | price
            terms = {"unit": unit.code, "blocks": [blocks], "pmax_kw": contract.pmax_kw}
            await api.call("PUT", f"/contracts/{unit.code}", terms | span(delivery))


async def register_sites(api: Api, units: Sequence[Unit], modbus: Mapping[str, Json]) -> None:
    items = [
        {
            "code": site.code,
            "unit": unit.code,
            "cups": site.cups,
            "tariff": site.tariff,
            "contracted_kw": site.contracted_kw,
        }
        | ({"modbus": modbus[site.code]} if site.code in modbus else {})
        for unit in units
        for site in unit.sites
    ]
    for some in batches(items, MAX_SITES):
        await api.call("POST", "/sites", {"items": some})


async def send_programmes(api: Api, units: Sequence[Unit], period: Period) -> None:
    for unit in units:
        periods = [quarter_span(q) | {"kw": unit.programme_kw(q)} for q in period.quarters()]
        await api.call("POST", f"/units/{unit.code}/programmes", {"periods": periods})


async def equip(api: Api, sites: Sequence[Installation]) -> list[Controller]:
    """Give a login to each MQTT site, or to its provider where that dispatches the unit."""
    logins: dict[Party, dict[str, list[Installation]]] = {p: defaultdict(list) for p in Party}
    for site in sites:
        if site.unit.dispatch is Dispatch.PROVIDER:
            logins[Party.PROVIDER][site.unit.provider.code].append(site)
        elif site.site.link is Link.MQTT:
            logins[Party.SITE][site.site.code].append(site)
    return [
        Controller(party, credentials, served[credentials["username"]])
        for party, served in logins.items()
        for credentials in await _credentials(api, party, list(served))
    ]


async def _credentials(api: Api, party: Party, codes: list[str]) -> list[Json]:
    if party is Party.PROVIDER or not codes:
        return [await api.call("POST", f"/providers/{code}/credentials") for code in codes]
    issued = await api.call("POST", "/credentials", {"sites": codes, "only_missing": False})
    return list(issued["items"])
