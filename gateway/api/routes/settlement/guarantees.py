"""Prior guarantees, payment guarantees, the ledger of both, and the payment of invoices."""

from fastapi import APIRouter

from gateway.api.dependencies import AnyId, Id, TheCaller, TheGateway
from gateway.api.paging import ByCode, ById
from gateway.api.schemas.fields import Code, GroundsIn, Line, Listing, ReasonIn, reason_in
from gateway.api.schemas.settlement import guarantees as wire
from gateway.capacity.participation import prior_guarantees
from gateway.capacity.participation.prior_guarantees import GuaranteeRequest, PriorFilter
from gateway.capacity.participation.rules.prior_guarantees import PriorStatus
from gateway.core.database.connections import Row
from gateway.settlement import guarantee_ledger, payment_guarantees, payments
from gateway.settlement.payment_guarantees import AccountFilter
from gateway.settlement.rules.guarantees import Movement, MovementKind
from gateway.settlement.rules.payment_guarantees import CoverStatus, PaymentStatus
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store.guarantees import MovementFilter
from gateway.settlement.store.payments import PaymentFilter

router = APIRouter(tags=["guarantees"])

_PRIOR = "/prior-guarantees/{guarantee_id}"
_DEPOSIT = "/guarantee-deposits/{deposit_id}"


@router.get("/prior-guarantees", response_model=Listing[wire.PriorGuaranteeOut])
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


@router.post("/prior-guarantees", response_model=wire.PriorGuaranteeOut, status_code=201)
async def require_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, body: wire.PriorGuaranteeIn
) -> Row:
    return await prior_guarantees.require(gateway, caller, GuaranteeRequest(**dict(body)))


@router.get(_PRIOR, response_model=wire.PriorGuaranteeOut)
async def get_prior_guarantee(gateway: TheGateway, caller: TheCaller, guarantee_id: Id) -> Row:
    return await prior_guarantees.get(gateway, caller, guarantee_id)


@router.post(f"{_PRIOR}/receivers", response_model=wire.PriorGuaranteeOut, status_code=201)
async def require_receivers_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: wire.ReceiverIn
) -> Row:
    """Require the same guarantee of whoever takes the power in a transfer or a cession."""
    return await prior_guarantees.require_of_receiver(
        gateway, caller, guarantee_id, body.provider, body.unit, body.firm_kw
    )


@router.post(f"{_PRIOR}/deposit", response_model=wire.PriorGuaranteeOut)
async def deposit_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: wire.ReceiptIn
) -> Row:
    return await prior_guarantees.deposit(gateway, caller, guarantee_id, **dict(body))


@router.post(f"{_PRIOR}/cancel", response_model=wire.PriorGuaranteeOut)
async def cancel_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: GroundsIn
) -> Row:
    """Only before its deposit."""
    return await prior_guarantees.cancel(gateway, caller, guarantee_id, body.reason)


@router.post(f"{_PRIOR}/release", response_model=wire.PriorGuaranteeOut)
async def release_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: ReasonIn | None = None
) -> Row:
    reason = reason_in(body)
    return await prior_guarantees.record_movement(
        gateway, caller, guarantee_id, MovementKind.RELEASE, reason
    )


@router.post(f"{_PRIOR}/forfeit", response_model=wire.PriorGuaranteeOut)
async def forfeit_prior_guarantee(
    gateway: TheGateway, caller: TheCaller, guarantee_id: Id, body: ReasonIn | None = None
) -> Row:
    kind, reason = MovementKind.FORFEITURE, reason_in(body)
    return await prior_guarantees.record_movement(gateway, caller, guarantee_id, kind, reason)


@router.post(f"{_PRIOR}/execute", response_model=wire.PriorGuaranteeOut)
async def execute_prior_guarantee(
    gateway: TheGateway,
    caller: TheCaller,
    guarantee_id: Id,
    body: wire.PriorExecutionIn | None = None,
) -> Row:
    given = dict(body or wire.PriorExecutionIn())
    return await prior_guarantees.record_movement(
        gateway, caller, guarantee_id, MovementKind.EXECUTION, **given
    )


@router.get("/payment-guarantees", response_model=Listing[wire.PaymentGuaranteeOut])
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


@router.get("/providers/{code}/payment-guarantee", response_model=wire.PaymentGuaranteeWithCalls)
async def get_payment_guarantee(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    """With what each close called for, and the penalties behind that."""
    return await payment_guarantees.get(gateway, caller, code)


@router.put("/providers/{code}/group", response_model=wire.PaymentGuaranteeWithCalls)
async def put_business_group(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.BusinessGroupIn
) -> Row:
    """One provider's lack of guarantees blocks the pay of its whole group."""
    return await payment_guarantees.put_group(gateway, caller, code, body.group)


@router.post(
    "/providers/{code}/guarantee-deposits",
    response_model=wire.PaymentGuaranteeWithCalls,
    status_code=201,
)
async def deposit_payment_guarantee(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.DepositIn
) -> Row:
    given = dict(body)
    is_eligible = given.pop("issuer_is_eligible")
    new = Movement(MovementKind.DEPOSIT, code, **given)
    return await payment_guarantees.deposit(gateway, caller, new, issuer_is_eligible=is_eligible)


@router.post(f"{_DEPOSIT}/release", response_model=wire.PaymentGuaranteeWithCalls)
async def release_deposit(
    gateway: TheGateway, caller: TheCaller, deposit_id: Id, body: ReasonIn | None = None
) -> Row:
    """Give back all of it that can be spared."""
    return await payment_guarantees.release(gateway, caller, deposit_id, reason_in(body))


@router.post(f"{_DEPOSIT}/demand-replacement", response_model=wire.PaymentGuaranteeWithCalls)
async def demand_replacement(
    gateway: TheGateway, caller: TheCaller, deposit_id: Id, body: GroundsIn
) -> Row:
    """For a bank guarantee whose issuer no longer qualifies."""
    return await payment_guarantees.demand_replacement(gateway, caller, deposit_id, body.reason)


@router.get("/guarantee-movements", response_model=Listing[wire.GuaranteeMovementOut])
async def list_guarantee_movements(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    provider: Code | None = None,
    kind: MovementKind | None = None,
    prior_id: AnyId = None,
) -> Row:
    where = MovementFilter(provider, kind, prior_id)
    return page.of(await guarantee_ledger.search(gateway, caller, page, where), "id")


@router.post("/guarantee-movements/{movement_id}/reverse", response_model=wire.GuaranteeMovementOut)
async def reverse_guarantee_movement(
    gateway: TheGateway, caller: TheCaller, movement_id: Id, body: GroundsIn
) -> Row:
    """Cancel a mistaken entry with a new one. Both stay in the ledger, and neither counts."""
    return await guarantee_ledger.reverse(gateway, caller, movement_id, body.reason)


@router.get("/payments", response_model=Listing[wire.PaymentOut])
async def list_payments(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    provider: Code | None = None,
    period: Line | None = None,
    status: PaymentStatus | None = None,
) -> Row:
    """For each invoice, whether its payment is due, blocked or made."""
    where = PaymentFilter(provider, period and str(SettlementPeriod.parse(period)), status)
    return page.of(await payments.search(gateway, caller, page, where), "id")


@router.get("/payments/{number}", response_model=wire.PaymentOut)
async def get_payment(gateway: TheGateway, caller: TheCaller, number: Code) -> Row:
    return await payments.get(gateway, caller, number)


@router.post("/payments/{number}/pay", response_model=wire.PaymentOut)
async def record_payment(
    gateway: TheGateway, caller: TheCaller, number: Code, body: wire.PaymentIn | None = None
) -> Row:
    """Record a payment: by default, of all that is outstanding. Refused while it is blocked."""
    return await payments.record(gateway, caller, number, **dict(body or wire.PaymentIn()))


@router.post("/payments/{number}/reverse", response_model=wire.PaymentOut)
async def reverse_payment(
    gateway: TheGateway, caller: TheCaller, number: Code, body: GroundsIn
) -> Row:
    """Take back a payment that was recorded by mistake."""
    return await payments.reverse(gateway, caller, number, body.reason)


@router.post("/payments/{number}/execute", response_model=wire.PaymentOut)
async def execute_guarantees(
    gateway: TheGateway, caller: TheCaller, number: Code, body: ReasonIn | None = None
) -> Row:
    """Take what a provider has not paid in time out of its payment guarantees."""
    return await payments.execute(gateway, caller, number, reason_in(body))
