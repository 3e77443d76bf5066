"""Collections as spreadsheets, with the collections' own filters and scope."""

from collections.abc import Awaitable
from functools import partial
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Response

from gateway.activations import dossiers, orders
from gateway.api.dependencies import AnyId, TheCaller, TheGateway
from gateway.api.downloads import DOCUMENTED, Format, download, download_all, require_few
from gateway.api.paging import AUDIT_AT_ONCE, ORDERS_AT_ONCE, GivenWindow, Window
from gateway.api.schemas import exports as layouts
from gateway.api.schemas.fields import MAX_ID, Code, Instant, Line
from gateway.core.database.connections import Page, Row
from gateway.core.periods import MADRID, QUARTER
from gateway.metering import site_health, telemetry
from gateway.metering.rules.site_health import State
from gateway.metering.store.site_health import HealthFilter
from gateway.monitoring.iec104 import point_list
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Status
from gateway.orders.rules.verification import Verdict
from gateway.orders.store.orders import OrderFilter
from gateway.registry import sites, tokens
from gateway.registry.store.sites import SiteFilter
from gateway.service_names import Service

router = APIRouter(tags=["exports"], default_response_class=Response, responses=DOCUMENTED)


@router.get("/exports/orders.{form}")
async def export_orders(
    gateway: TheGateway,
    caller: TheCaller,
    form: Format,
    window: Window,
    activation_id: AnyId = None,
    unit: Code | None = None,
    provider: Code | None = None,
    site: Code | None = None,
    service: Service | None = None,
    status: Status | None = None,
    verdict: Verdict | None = None,
    waiting_for: Wait | None = None,
) -> Response:
    where = OrderFilter(
        window, activation_id, unit, provider, site, status, verdict, None, service, waiting_for
    )
    search = partial(orders.search, gateway, caller, where=where)
    return await download_all("orders", form, layouts.ORDERS, search, "id", ORDERS_AT_ONCE)


@router.get("/exports/order-figures.{form}")
async def export_order_figures(
    gateway: TheGateway,
    caller: TheCaller,
    form: Format,
    order_id: Annotated[int, Query(ge=0, le=MAX_ID)],
    revision: Annotated[int | None, Query(ge=1, le=10**9)] = None,
) -> Response:
    """Each site's figures in each period. The workbook adds the periods' and the verdict."""
    order = await dossiers.site_figures(gateway, caller, order_id, revision)
    verification = order.verification
    periods = verification["periods"]
    by_site = (p | site for p in periods for site in msgspec.json.decode(p["sites"]))
    if figures := verification.get("interruption"):
        sheets = [
            layouts.RECORDS.sheet_of(row | {"pmax_kw": figures["pmax_kw"]} for row in by_site),
            layouts.GENERATION.sheet_of(figures["generation"]),
            layouts.INTERRUPTION.sheet_of([order]),
        ]
    else:
        sheets = [layouts.SITE_FIGURES.sheet_of(by_site), layouts.PERIOD_FIGURES.sheet_of(periods)]
    sheets.append(layouts.ORDERS.sheet_of([order]))
    return await download(f"order-{order_id}-revision-{verification['revision']}", form, sheets)


@router.get("/exports/sites.{form}")
async def export_sites(
    gateway: TheGateway,
    caller: TheCaller,
    form: Format,
    at: Instant | None = None,
    provider: Code | None = None,
    unit: Code | None = None,
    cups: Line | None = None,
    search: Line | None = None,
) -> Response:
    """In the columns that `POST /sites` takes."""
    where = SiteFilter(provider, unit, cups, search=search)
    find = partial(sites.search, gateway, caller, at=at, where=where)
    return await download_all("sites", form, layouts.SITES, find, "code")


@router.get("/exports/site-health.{form}")
async def export_site_health(
    gateway: TheGateway,
    caller: TheCaller,
    form: Format,
    provider: Code | None = None,
    unit: Code | None = None,
    search: Line | None = None,
    state: Annotated[list[State] | None, Query()] = None,
) -> Response:
    where = HealthFilter(provider, unit, search=search)
    find = partial(site_health.search, gateway, caller, where=where, states=state)
    return await download_all("site-health", form, layouts.SITE_HEALTH, find, "code")


@router.get("/exports/consumption.{form}")
async def export_consumption(
    gateway: TheGateway, caller: TheCaller, form: Format, site: Code, window: GivenWindow
) -> Response:
    """In the columns of a meter file."""
    require_few(window.length // QUARTER, form)
    search = partial(telemetry.consumption, gateway, caller, site, window=window)
    name = f"consumption-{site}-{window.start.astimezone(MADRID).date()}"
    return await download_all(name, form, layouts.CONSUMPTION, search, "end")


@router.get("/exports/iec104-points.{form}")
async def export_iec104_points(gateway: TheGateway, caller: TheCaller, form: Format) -> Response:
    """The IEC 104 station's addresses, whether or not it is on. For staff only."""
    rows = await point_list.rows(gateway, caller)
    return await download("iec104-points", form, [layouts.IEC104_POINTS.sheet_of(rows)])


@router.get("/exports/audit.{form}")
async def export_audit_log(
    gateway: TheGateway,
    caller: TheCaller,
    form: Format,
    window: Window,
    actor: Line | None = None,
    action: Line | None = None,
    subject: Line | None = None,
) -> Response:
    def search(page: Page) -> Awaitable[list[Row]]:
        return tokens.search_audit(gateway, caller, page, window, actor, action, subject)

    return await download_all("audit", form, layouts.AUDIT, search, "id", AUDIT_AT_ONCE)
