"""The payment of invoices."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ById
from gateway.api.schemas.capacity.participation import GroundsIn
from gateway.api.schemas.fields import Code, Line, Listing, ReasonIn
from gateway.api.schemas.settlement.guarantees import PaymentIn, PaymentOut
from gateway.core.database.connections import Row
from gateway.settlement import payments
from gateway.settlement.rules.payment_guarantees import PaymentStatus
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store.payments import PaymentFilter

router = APIRouter(tags=["guarantees"])


@router.get("/payments", response_model=Listing[PaymentOut])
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


@router.get("/payments/{number}", response_model=PaymentOut)
async def get_payment(gateway: TheGateway, caller: TheCaller, number: Code) -> Row:
    return await payments.get(gateway, caller, number)


@router.post("/payments/{number}/pay", response_model=PaymentOut)
async def record_payment(
    gateway: TheGateway, caller: TheCaller, number: Code, body: PaymentIn | None = None
) -> Row:
    """Record a payment: by default, of all that is outstanding. Refused while it is blocked."""
    return await payments.record(gateway, caller, number, **dict(body or PaymentIn()))


@router.post("/payments/{number}/reverse", response_model=PaymentOut)
async def reverse_payment(
    gateway: TheGateway, caller: TheCaller, number: Code, body: GroundsIn
) -> Row:
    """Take back a payment that was recorded by mistake."""
    return await payments.reverse(gateway, caller, number, body.reason)


@router.post("/payments/{number}/execute", response_model=PaymentOut)
async def execute_guarantees(
    gateway: TheGateway, caller: TheCaller, number: Code, body: ReasonIn | None = None
) -> Row:
    """Take what a provider has not paid in time out of its payment guarantees."""
    return await payments.execute(gateway, caller, number, body.reason if body else None)
