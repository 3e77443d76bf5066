"""Invoices and their series."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ById
from gateway.api.schemas.fields import Code, Listing
from gateway.api.schemas.settlement import invoices as wire
from gateway.api.schemas.settlement.statements import AnyPeriod
from gateway.core.database.connections import Row
from gateway.settlement import invoices
from gateway.settlement.rules.invoices import Invoice, InvoiceSeries
from gateway.settlement.store.invoices import InvoiceFilter

router = APIRouter(tags=["settlement"])


@router.get("/invoices", response_model=Listing[wire.InvoiceOut])
async def list_invoices(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    period: AnyPeriod,
    provider: Code | None = None,
) -> Row:
    where = InvoiceFilter(provider, period)
    return page.of(await invoices.search(gateway, caller, page, where), "id")


@router.get("/invoices/{number}", response_model=wire.InvoiceWithLines)
async def get_invoice(gateway: TheGateway, caller: TheCaller, number: Code) -> Invoice:
    return await invoices.get(gateway, caller, number)


@router.get("/invoice-series", response_model=wire.InvoiceSeriesOut)
async def get_invoice_series(gateway: TheGateway, caller: TheCaller) -> InvoiceSeries:
    return await invoices.series(gateway, caller)


@router.put("/invoice-series", response_model=wire.InvoiceSeriesOut)
async def put_invoice_series(
    gateway: TheGateway, caller: TheCaller, body: wire.InvoiceSeriesIn
) -> InvoiceSeries:
    """After a restore, state the last numbers that were issued, so that none is used twice."""
    return await invoices.state_last_numbers(gateway, caller, body.last_numbers, body.reason)
