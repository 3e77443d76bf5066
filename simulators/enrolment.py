"""Putting a simulated fleet into a gateway, over HTTP."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from gateway.rules.periods import QUARTER, Period
from gateway.rules.readings import Party
from gateway.rules.registry import Dispatch
from simulators.client import Api, span
from simulators.controller import Controller
from simulators.fleet import Site, Unit


async def register(api: Api, units: Sequence[Unit], delivery: Period) -> None:
    """Register the providers, the units with an award each, and their sites."""
    for provider in dict.fromkeys(unit.provider for unit in units):
        await api.call("PUT", f"/providers/{provider.code}", {"name": provider.name})
    for unit in units:
        award = {"firm_kw": unit.firm_kw, "price_eur_per_mw_year": str(unit.price_eur_per_mw_year)}
        body = {
            "provider": unit.provider.code,
            "kind": unit.kind,
            "dispatch": unit.dispatch,
            "awards": [award | span(delivery)],
        }
        await api.call("PUT", f"/units/{unit.code}", body)
    items = [
        {
            "code": site.code,
            "unit": unit.code,
            "cups": site.cups,
            "tariff": site.tariff,
            "contracted_kw": site.contracted_kw,
        }
        for unit in units
        for site in unit.sites
    ]
    await api.call("POST", "/sites", {"items": items})


async def send_programmes(api: Api, units: Sequence[Unit], period: Period) -> None:
    for unit in units:
        periods = [
            span(Period(quarter, quarter + QUARTER)) | {"kw": unit.programme_kw(quarter)}
            for quarter in period.quarters()
        ]
        await api.call("POST", f"/units/{unit.code}/programmes", {"periods": periods})


async def equip(api: Api, units: Sequence[Unit], since: datetime) -> list[Controller]:
    """Give a login to each site, or to its provider where that dispatches the unit."""
    logins: dict[tuple[Party, str], list[tuple[Unit, Site]]] = defaultdict(list)
    for unit in units:
        for site in unit.sites:
            if unit.dispatch is Dispatch.PROVIDER:
                logins[Party.PROVIDER, unit.provider.code].append((unit, site))
            else:
                logins[Party.SITE, site.code].append((unit, site))

    async def controller(party: Party, code: str) -> Controller:
        credentials = await api.call("POST", f"/{party}s/{code}/credentials")
        return Controller(party, credentials, logins[party, code], since)

    return await asyncio.gather(*(controller(*login) for login in logins))
