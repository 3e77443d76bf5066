"""Sites: which are not working, which wait to be confirmed, and what one consumed in a day."""

from collections.abc import Sequence
from datetime import date
from urllib.parse import urlencode

from fastapi import Response
from fastapi.encoders import jsonable_encoder

from dashboards.console import charts
from dashboards.console.listing import ByCode, days
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from dashboards.console.wording import Wording
from gateway.api import paging
from gateway.api.paging import Pager
from gateway.api.schemas.fields import Code, Line
from gateway.core.access import Role
from gateway.core.database.connections import Page, Row
from gateway.core.periods import ALWAYS, Period
from gateway.metering import site_health, telemetry
from gateway.metering.rules.site_health import State
from gateway.metering.store.site_health import HealthFilter
from gateway.orders import site_confirmations
from gateway.registry import dated_records, sites
from gateway.registry.store.sites import SiteFilter
from gateway.registry.store.versions import Kind

router = page_router()

MENU = (
    MenuEntry(220, "/sites", "Sites"),
    MenuEntry(221, "/unconfirmed-sites", "To confirm", [Role.METERING]),
    MenuEntry(230, "/site-health", "Site health"),
)

_GAPS = Pager(limit=20)
_MW_FROM_KW = 1000
# What has stopped working comes before what never has.
_WORST_FIRST = (
    *(State.SILENT, State.DEVICE_FAULT, State.READINGS_REJECTED, State.READINGS_SUSPECT),
    *(State.CLOCK_SKEWED, State.TOO_SLOW, State.NEVER_SEEN, State.NO_CREDENTIALS, State.OK),
)


@router.get("/sites")
async def site_list(
    visit: TheVisit,
    page: ByCode,
    search: Line | None = None,
    unit: Code | None = None,
    provider: Code | None = None,
) -> Response:
    where = SiteFilter(provider, unit, search=search and search.strip())
    found = await sites.search(visit.gateway, visit.caller, page, None, where)
    return visit.page("fleet/sites.html", sites=page.of(found, "code"), where=where)


@router.get("/unconfirmed-sites")
async def unconfirmed_sites(
    visit: TheVisit,
    page: paging.ByCode,
    site: Code | None = None,
    unit: Code | None = None,
    provider: Code | None = None,
) -> Response:
    where = SiteFilter(provider, unit, code=site)
    found = await site_confirmations.search(visit.gateway, visit.caller, page, where)
    listing = page.of(found, "code")
    rows = [
        terms | {"code": each["code"], "rejection": _rejection(each["code"], terms)}
        for each in listing["items"]
        for terms in each["terms"]
    ]
    return visit.page("fleet/unconfirmed_sites.html", sites=listing, rows=rows, where=where)


@router.get("/sites/{code}")
async def site_page(visit: TheVisit, code: Code, day: date | None = None) -> Response:
    asking = (visit.gateway, visit.caller)
    day = day or visit.today
    window = days(day, day)
    at = await dated_records.shown_at(visit.gateway, Kind.SITE, code)
    site = await sites.get(*asking, code, at)
    health = await site_health.search(*asking, Page(), HealthFilter(code=code), None)
    consumption = await telemetry.consumption(*asking, code, Page(), window)
    return visit.page(
        "fleet/site.html",
        site=site,
        health=health[0] if health else None,  # none while its unit has no record
        day=day,
        consumption=consumption,
        chart=_chart(consumption, window, visit.wording),
        gaps=_GAPS.of(await site_health.search_gaps(*asking, code, _GAPS, window), "start"),
    )


@router.get("/site-health")
async def health_list(
    visit: TheVisit,
    page: ByCode,
    state: State | None = None,
    unit: Code | None = None,
    provider: Code | None = None,
    search: Line | None = None,
) -> Response:
    """List the sites of one state, in pages, or with no state only the worst sites."""
    asking = (visit.gateway, visit.caller)
    where = HealthFilter(provider, unit, search=search and search.strip())
    page = page if state else Pager(limit=page.limit)
    states = [state] if state else _WORST_FIRST
    found = await site_health.search(*asking, page, where, states, by_state=state is None)
    return visit.page(
        "fleet/site_health.html",
        sites=page.of(found, "code"),
        counts=await site_health.counts(*asking, where),
        states=_WORST_FIRST,
        state=state,
        where=where,
    )


def _rejection(code: str, terms: Row) -> Row:
    """Return the call that restores a site's confirmed values, or retires a site with none."""
    dates = {n: terms[n].isoformat() for n in ("valid_from", "valid_to") if terms[n] < ALWAYS.end}
    if terms["replaces"].get("cups", "") is None:
        query = urlencode({"valid_from": dates["valid_from"]})
        return {"call": f"DELETE /sites/{code}?{query}", "body": None}
    return {"call": f"PUT /sites/{code}", "body": jsonable_encoder(terms["replaces"]) | dates}


def _chart(consumption: Sequence[Row], window: Period, wording: Wording) -> charts.Chart:
    """Chart the mean power of each period whose energy is known."""
    known = [
        row | {"kw": row["kwh"] / Period(row["start"], row["end"]).hours}
        for row in consumption
        if row["kwh"] is not None
    ]
    powers = [row["kw"] for row in known]
    title, per = ("MW", 1000) if max(powers, default=0) >= _MW_FROM_KW else ("kW", 1)

    def levels(label: str, style: charts.Style, *, estimated: bool) -> charts.Series:
        own = (row for row in known if row["estimated"] == estimated)
        return charts.steps(label, style, ((row["start"], row["end"], row["kw"]) for row in own))

    return charts.plot(
        charts.time_axis(window.start, window.end, wording),
        charts.number_axis(powers, title, wording, per),
        [
            levels(wording.t("Estimated"), "partial", estimated=True),
            levels(wording.t("Mean power"), "main", estimated=False),
        ],
    )
