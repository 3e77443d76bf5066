"""Prior guarantees, payment guarantees, and the ledger of both."""

from typing import Annotated

from fastapi import APIRouter, Query

from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ByCode, ById
from gateway.api.schemas.capacity.participation import GroundsIn
from gateway.api.schemas.fields import MAX_ID, Code, Listing, ReasonIn
from gateway.api.schemas.settlement.guarantees import (
    BusinessGroupIn,
    DepositIn,
    GuaranteeMovementOut,
    PaymentGuaranteeOut,
    PaymentGuaranteeWithCalls,
    PriorExecutionIn,
    PriorGuaranteeIn,
    PriorGuaranteeOut,
    ReceiptIn,
    ReceiverIn,
)
from gateway.capacity.participation import prior_guarantees
from gateway.capacity.participation.prior_guarantees import GuaranteeRequest, PriorFilter
from gateway.capacity.participation.rules.prior_guarantees import PriorStatus
from gateway.core.database.connections import Row
from gateway.settlement import guarantee_ledger, payment_guarantees
from gateway.settlement.payment_guarantees import AccountFilter
from gateway.settlement.rules.guarantees import Movement, MovementKind
from gateway.settlement.rules.payment_guarantees import CoverStatus
from gateway.settlement.store.guarantees import MovementFilter

router = APIRouter(tags=["guarantees"])

_PRIOR = "/prior-guarantees/{guarantee_id}"


@router.get("/prior-guarantees", response_model=Listing[PriorGuaranteeOut])
async def list_prior_guarantees(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    provider: Code | None = None,
    unit: Code | None = None,
    year: int | None = None,
    status: PriorStatus | None = None,
    movement_due: bool | None = None,
) -> Row:
    where = PriorFilter(provider, unit, year, status, movement_due)
    return page.of(await prior_guarantees.search(gateway, caller, page, where), "id")


@router.post("/prior-guarantees", response_model=PriorGuaranteeOut, status_code=201)
async def require_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, body: PriorGuaranteeIn
) -> Row:
    return await prior_guarantees.require(gateway, caller, GuaranteeRequest(**dict(body)))


@router.get(_PRIOR, response_model=PriorGuaranteeOut)
async def get_prior_guarantee(gateway: TheGateway, caller: TheCaller, guarantee_id: Id) -> Row:
    return await prior_guarantees.get(gateway, caller, guarantee_id)


@router.post(f"{_PRIOR}/receivers", response_model=PriorGuaranteeOut, status_code=201)
async def require_receivers_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: ReceiverIn
) -> Row:
    """Require the same guarantee of whoever takes the power in a transfer or a cession."""
    return await prior_guarantees.require_of_receiver(
        gateway, caller, guarantee_id, body.provider, body.unit, body.firm_kw
    )


@router.post(f"{_PRIOR}/deposit", response_model=PriorGuaranteeOut)
async def deposit_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: ReceiptIn
) -> Row:
    return await prior_guarantees.deposit(gateway, caller, guarantee_id, **dict(body))


@router.post(f"{_PRIOR}/cancel", response_model=PriorGuaranteeOut)
async def cancel_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: GroundsIn
) -> Row:
    """Only before its deposit."""
    return await prior_guarantees.cancel(gateway, caller, guarantee_id, body.reason)


@router.post(f"{_PRIOR}/release", response_model=PriorGuaranteeOut)
async def release_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: ReasonIn | None = None
) -> Row:
    reason = body.reason if body else None
    return await prior_guarantees.record_movement(
        gateway, caller, guarantee_id, MovementKind.RELEASE, reason
    )


@router.post(f"{_PRIOR}/forfeit", response_model=PriorGuaranteeOut)
async def forfeit_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: ReasonIn | None = None
) -> Row:
    kind, reason = MovementKind.FORFEITURE, body.reason if body else None
    return await prior_guarantees.record_movement(gateway, caller, guarantee_id, kind, reason)


@router.post(f"{_PRIOR}/execute", response_model=PriorGuaranteeOut)
async def execute_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: PriorExecutionIn | None = None
) -> Row:
    given = dict(body or PriorExecutionIn())
    return await prior_guarantees.record_movement(
        gateway, caller, guarantee_id, MovementKind.EXECUTION, **given
    )


@router.get("/payment-guarantees", response_model=Listing[PaymentGuaranteeOut])
async def list_payment_guarantees(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    provider: Code | None = None,
    group: Code | None = None,
    status: CoverStatus | None = None,
    blocked: bool | None = None,
) -> Row:
    """What each provider must hold, and holds."""
    where = AccountFilter(provider, group, status, blocked)
    return page.of(await payment_guarantees.search(gateway, caller, page, where), "provider")


@router.get("/providers/{code}/payment-guarantee", response_model=PaymentGuaranteeWithCalls)
async def get_payment_guarantee(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    """With what each close called for, and the penalties behind that."""
    return await payment_guarantees.get(gateway, caller, code)


@router.put("/providers/{code}/group", response_model=PaymentGuaranteeWithCalls)
async def put_business_group(
    gateway: TheGateway, caller: TheCaller, code: Code, body: BusinessGroupIn
) -> Row:
    """One provider's lack of guarantees blocks the pay of its whole group."""
    return await payment_guarantees.put_group(gateway, caller, code, body.group)


@router.post(
    "/providers/{code}/guarantee-deposits",
    response_model=PaymentGuaranteeWithCalls,
    status_code=201,
)
async def deposit_payment_guarantee(
    gateway: TheGateway, caller: TheCaller, code: Code, body: DepositIn
) -> Row:
    given = dict(body)
    is_eligible = given.pop("issuer_is_eligible")
    new = Movement(MovementKind.DEPOSIT, code, **given)
    return await payment_guarantees.deposit(gateway, caller, new, issuer_is_eligible=is_eligible)


@router.post("/guarantee-deposits/{deposit_id}/release", response_model=PaymentGuaranteeWithCalls)
async def release_deposit(
    gateway: TheGateway, caller: TheCaller, deposit_id: Id, body: ReasonIn | None = None
) -> Row:
    """Give back all of it that can be spared."""
    reason = body.reason if body else None
    return await payment_guarantees.release(gateway, caller, deposit_id, reason)


@router.post(
    "/guarantee-deposits/{deposit_id}/demand-replacement", response_model=PaymentGuaranteeWithCalls
)
async def demand_replacement(
    gateway: TheGateway, caller: TheCaller, deposit_id: Id, body: GroundsIn
) -> Row:
    """For a bank guarantee whose issuer no longer qualifies."""
    return await payment_guarantees.demand_replacement(gateway, caller, deposit_id, body.reason)


@router.get("/guarantee-movements", response_model=Listing[GuaranteeMovementOut])
async def list_guarantee_movements(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    provider: Code | None = None,
    kind: MovementKind | None = None,
    prior_id: Annotated[int | None, Query(ge=0, le=MAX_ID)] = None,
) -> Row:
    where = MovementFilter(provider, kind, prior_id)
    return page.of(await guarantee_ledger.search(gateway, caller, page, where), "id")


@router.post("/guarantee-movements/{movement_id}/reverse", response_model=GuaranteeMovementOut)
async def reverse_guarantee_movement(
    gateway: TheGateway, caller: TheCaller, movement_id: Id, body: GroundsIn
) -> Row:
    """Cancel a mistaken entry with a new one. Both stay in the ledger, and neither counts."""
    return await guarantee_ledger.reverse(gateway, caller, movement_id, body.reason)
