"""Orders: the list, one order as it runs and once verified, and its evidence report."""

from dataclasses import replace
from datetime import date
from typing import Annotated

from fastapi import Query, Response
from fastapi.responses import HTMLResponse

from dashboards.console import order_chart, report
from dashboards.console.listing import ByCode, NewestFirst, days
from dashboards.console.pages import notifications
from dashboards.console.visit import MenuEntry, TheVisit, Visit, page_router
from gateway.activations import dossiers, orders
from gateway.api.dependencies import Id
from gateway.api.schemas.fields import Line
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Status
from gateway.orders.rules.verification import Verdict
from gateway.orders.store.orders import OrderFilter

router = page_router()

MENU = (MenuEntry(130, "/orders", "Orders"),)

_ROWS = 25
Ordinal = Annotated[int | None, Query(ge=1, le=10**9)]


@router.get("/orders")
async def list_orders(
    visit: TheVisit,
    page: NewestFirst,
    unit: Line | None = None,
    provider: Line | None = None,
    verdict: Verdict | None = None,
    waiting_for: Wait | None = None,
    day: date | None = None,
) -> Response:
    where = OrderFilter(
        days(day, day), unit=unit, provider=provider, verdict=verdict, waiting_for=waiting_for
    )
    found = await orders.search(visit.gateway, visit.caller, page, where)
    return visit.page("orders/list.html", orders=page.of(found, "id"), where=where, day=day)


@router.get("/orders/{order_id}")
async def one_order(
    visit: TheVisit,
    order_id: Id,
    page: ByCode,
    revision: Ordinal = None,
    site: Line | None = None,
    sites_page: Ordinal = None,
    acknowledged: bool | None = None,
) -> Response:
    dossier = await dossiers.get(visit.gateway, visit.caller, order_id, revision)
    page = replace(page, limit=_ROWS)
    who = visit.gateway, visit.caller
    is_anothers = visit.caller.provider not in (None, dossier.order.provider)
    deliveries = [] if is_anothers else await orders.deliveries(*who, order_id, page, acknowledged)
    wanted = (site or "").strip().lower()
    sites = [total for total in dossier.sites if wanted in total.site.lower()]
    pages = max(1, -(-len(sites) // _ROWS))
    number = min(sites_page or 1, pages)
    live = dossier.progress
    return visit.page(
        "orders/order.html",
        dossier=dossier,
        is_anothers=is_anothers,
        order=dossier.order,
        v=dossier.verification,
        progress=live,
        chart=order_chart.of_progress(live, dossier.verification, visit.wording)
        if live
        else order_chart.of_verification(dossier.verification, visit.wording),
        site=site,
        sites=sites[(number - 1) * _ROWS : number * _ROWS],
        sites_page=number,
        sites_pages=pages,
        deliveries=page.of(deliveries, "login"),
        acknowledged=acknowledged,
        told=await notifications.of_order(visit, order_id),
    )


@router.get("/orders/{order_id}/report")
async def evidence_report(
    visit: TheVisit, order_id: Id, revision: Ordinal = None, download: bool = False
) -> Response:
    dossier = await dossiers.get(visit.gateway, visit.caller, order_id, revision)
    assets = None if download else visit.request.app.state.console_assets
    facts = _report_facts(visit, dossier)
    html = report.html(dossier.verification, facts, visit.wording.language, assets)
    name = f"order-{order_id}-revision-{dossier.verification['revision']}.html"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'} if download else None
    return HTMLResponse(html, headers=headers)


def _report_facts(visit: Visit, dossier: dossiers.Dossier) -> report.Facts:
    w, t, order, provider = visit.wording, visit.wording.t, dossier.order, dossier.provider

    def event(name: str, detail: str | None = None) -> str:
        return _joined(w.moment(getattr(order, name), seconds=True), detail)

    particulars = [
        (t("Provider"), _joined(provider["name"], order.provider, provider["tax_id"])),
        (t("Unit"), order.unit),
        (t("Period"), w.span(order.start, order.end)),
        (w.word(order.direction, "power_ordered"), w.kw(order.reduce_kw, 2)),
        (t("Activation"), _joined(order.activation_id, w.word(dossier.kind, "activation_kind"))),
        (t("Shift"), str(order.shift)),
        (t("State"), w.word(order.status, "status")),
        (t("Version"), str(order.version)),
        (t("Issued"), event("issued_at", dossier.issued_by)),
        (t("First sent"), event("first_sent_at")),
    ]
    for each in order.versions:
        if each.version > 1:
            is_withdrawal = each.status is not Status.ISSUED
            change = w.word(each.status, "status") if is_withdrawal else t("Shortened")
            particulars.append((change, w.moment(each.issued_at, seconds=True)))
        label = t("Acknowledged")
        if order.version > 1:
            label = t("Version {n} acknowledged", n=each.version)
        when = w.moment(each.acknowledged_at, seconds=True)
        particulars.append((label, _joined(when, each.acknowledged_by)))
    if terms := order.execution:
        option = t("option {name}", name=terms.option)
        particulars.insert(2, (t("Contract"), _joined(terms.contract, option)))
    if order.declined_at:
        particulars.append((t("Declined"), event("declined_at", order.declined_reason)))
    particulars.append((t("Report made"), _joined(w.moment(visit.now), visit.caller.name)))
    latest = order.verification["revision"]
    superseded = t("Revision {n} supersedes this one.", n=latest)
    return report.Facts(
        t("Order {id}", id=order.id),
        particulars,
        dossier.digest,
        visit.gateway.sandbox,
        dossier.sites,
        [superseded] if dossier.verification["revision"] < latest else [],
    )


def _joined(*parts: object) -> str:
    return " · ".join(str(part) for part in parts if part)
