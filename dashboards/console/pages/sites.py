"""Sites, and what one has consumed in a day."""

from collections.abc import Sequence
from datetime import date, timedelta

from fastapi import Response

from dashboards.console import charts
from dashboards.console.listing import ByCode, days
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit
from dashboards.console.wording import Wording, madrid_time
from gateway.api.paging import Pager
from gateway.api.schemas.fields import Code, Line
from gateway.rules.periods import Period
from gateway.services import site_health, sites, telemetry
from gateway.store.database import Page, Row
from gateway.store.site_health import HealthFilter
from gateway.store.sites import SiteFilter

router = page_router()

MENU = (MenuEntry(220, "/sites", "Sites", "Suministros"),)

_GAPS = Pager(limit=20)
_MW_FROM_KW = 1000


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


@router.get("/sites/{code}")
async def site_page(visit: TheVisit, code: Code, day: date | None = None) -> Response:
    asking = (visit.gateway, visit.caller)
    day = day or madrid_time(visit.now).date()
    window = days(day, day)
    site = await sites.get(*asking, code, None)
    health = await site_health.search(*asking, Page(), HealthFilter(code=code), None)
    consumption = await telemetry.consumption(*asking, code, Page(), window)
    return visit.page(
        "fleet/site.html",
        site=site,
        health=health[0] if health else None,  # none while its unit has no record
        day=day,
        one_day=timedelta(days=1),
        consumption=consumption,
        chart=_chart(consumption, window, visit.wording),
        gaps=_GAPS.of(await site_health.search_gaps(*asking, code, _GAPS, window), "start"),
    )


def _chart(consumption: Sequence[Row], window: Period, wording: Wording) -> charts.Chart:
    """The mean power of each period whose energy is known."""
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
            levels(wording.t("Estimated", "Estimada"), "partial", estimated=True),
            levels(wording.t("Mean power", "Potencia media"), "main", estimated=False),
        ],
    )
