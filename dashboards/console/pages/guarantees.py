"""Payment guarantees, payments, prior guarantees, qualification and the ledger."""

from fastapi import Response

from dashboards.console.listing import ByCode, ById, NewestFirst
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.schemas.fields import Code
from gateway.capacity.participation import prior_guarantees, qualification
from gateway.capacity.participation.prior_guarantees import PriorFilter
from gateway.capacity.participation.rules.prior_guarantees import PriorGround, PriorStatus
from gateway.capacity.participation.rules.qualification import QualificationStatus
from gateway.capacity.participation.store.qualifications import QualificationFilter
from gateway.settlement import guarantee_ledger, payment_guarantees, payments
from gateway.settlement.payment_guarantees import AccountFilter
from gateway.settlement.rules.guarantees import MovementKind
from gateway.settlement.rules.payment_guarantees import CoverStatus, PaymentStatus
from gateway.settlement.store.guarantees import MovementFilter
from gateway.settlement.store.payments import PaymentFilter

router = page_router()

MENU = (MenuEntry(360, "/guarantees", "Guarantees"),)


@router.get("/guarantees")
async def accounts(
    visit: TheVisit, page: ByCode, provider: Code | None = None, status: CoverStatus | None = None
) -> Response:
    where = AccountFilter(provider, status=status)
    found = await payment_guarantees.search(visit.gateway, visit.caller, page, where)
    return visit.page("guarantees/accounts.html", found=page.of(found, "provider"), where=where)


@router.get("/guarantees/providers/{code}")
async def account(visit: TheVisit, code: Code) -> Response:
    found = await payment_guarantees.get(visit.gateway, visit.caller, code)
    return visit.page("guarantees/account.html", account=found)


@router.get("/guarantees/payments")
async def invoices(
    visit: TheVisit,
    page: NewestFirst,
    provider: Code | None = None,
    status: PaymentStatus | None = None,
) -> Response:
    where = PaymentFilter(provider, status=status)
    found = await payments.search(visit.gateway, visit.caller, page, where)
    return visit.page("guarantees/payments.html", found=page.of(found, "id"), where=where)


@router.get("/guarantees/prior")
async def priors(
    visit: TheVisit,
    page: ById,
    provider: Code | None = None,
    unit: Code | None = None,
    status: PriorStatus | None = None,
    movement_due: bool | None = None,
) -> Response:
    where = PriorFilter(provider, unit, None, status, movement_due)
    found = await prior_guarantees.search(visit.gateway, visit.caller, page, where)
    return visit.page("guarantees/priors.html", found=page.of(found, "id"), where=where)


@router.get("/guarantees/qualification")
async def qualifications(
    visit: TheVisit,
    page: ByCode,
    provider: Code | None = None,
    status: QualificationStatus | None = None,
    to_confirm: bool | None = None,
) -> Response:
    where = QualificationFilter(provider, status=status)
    found = await qualification.search(visit.gateway, visit.caller, page, where, to_confirm)
    return visit.page(
        "guarantees/qualifications.html",
        found=page.of(found, "unit"),
        where=where,
        to_confirm=to_confirm,
    )


@router.get("/guarantees/qualification/{code}")
async def checklist(visit: TheVisit, code: Code) -> Response:
    found = await qualification.get(visit.gateway, visit.caller, code)
    return visit.page("guarantees/checklist.html", record=found)


@router.get("/guarantees/movements")
async def movements(
    visit: TheVisit,
    page: NewestFirst,
    provider: Code | None = None,
    kind: MovementKind | None = None,
) -> Response:
    where = MovementFilter(provider, kind)
    found = await guarantee_ledger.search(visit.gateway, visit.caller, page, where)
    grounds = {str(ground.message): ground for ground in PriorGround}
    for movement in found:  # where nobody gave a reason, the ledger has Relevo's, in English
        if ground := grounds.get(movement["reason"]):
            movement["reason"] = visit.wording.word(ground, "prior_ground")
    return visit.page("guarantees/movements.html", found=page.of(found, "id"), where=where)
