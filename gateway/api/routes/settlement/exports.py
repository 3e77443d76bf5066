"""Statements, invoices and the ministry's report as spreadsheets."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.downloads import DOCUMENTED, Format, download, download_all
from gateway.api.schemas.capacity import ministry_report as report_layout
from gateway.api.schemas.fields import Code
from gateway.api.schemas.interruptibility import ministry_report as interruptibility_layout
from gateway.api.schemas.settlement import exports as layouts
from gateway.api.schemas.settlement.statements import AnyPeriod, GivenPeriod, Version
from gateway.capacity.settlement import ministry_report
from gateway.interruptibility.settlement import ministry_report as interruptibility_report
from gateway.settlement import invoices, statements
from gateway.settlement.rules.statements import PERIOD_PATTERN, SettlementPeriod
from gateway.settlement.store.invoices import InvoiceFilter

router = APIRouter(tags=["exports"], default_response_class=Response, responses=DOCUMENTED)


@router.get("/exports/statement.{form}")
async def export_statement(
    gateway: TheGateway,
    caller: TheCaller,
    form: Format,
    period: GivenPeriod,
    version: Version = None,
) -> Response:
    """Its lines: with no version, net of its resettlements.

    The workbook adds each provider's total, and what is accrued and exposed.
    """
    if version is None:
        statement = (await statements.review(gateway, caller, period)).shown
    else:
        statement = await statements.get(gateway, caller, period, version)
    name = f"statement-{period}-{statement.status}-{statement.version}"
    return await download(name, form, layouts.statement_sheets(statement))


@router.get("/exports/invoices.{form}")
async def export_invoices(
    gateway: TheGateway,
    caller: TheCaller,
    form: Format,
    period: AnyPeriod,
    provider: Code | None = None,
) -> Response:
    search = partial(invoices.search, gateway, caller, where=InvoiceFilter(provider, period))
    return await download_all("invoices", form, layouts.INVOICES, search, "id")


@router.get("/exports/invoice.{form}")
async def export_invoice(
    gateway: TheGateway, caller: TheCaller, form: Format, number: Code
) -> Response:
    """Its lines, each with all that the invoice says."""
    invoice = await invoices.get(gateway, caller, number)
    return await download(invoice.number, form, layouts.invoice_sheets(invoice))


@router.get("/exports/ministry-report.xlsx")
async def export_ministry_report(
    gateway: TheGateway, caller: TheCaller, period: GivenPeriod
) -> Response:
    """A month's or a year's report under Orden TED/966/2026, article 26.4, in Spanish."""
    sheets = report_layout.sheets(await ministry_report.of_period(gateway, caller, period), period)
    name = f"informe-{'mensual' if period.month else 'anual'}-{period}"
    return await download(name, Format.XLSX, sheets)


@router.get("/exports/interruptibility-report.xlsx")
async def export_interruptibility_report(
    gateway: TheGateway,
    caller: TheCaller,
    period: GivenPeriod,
    until: Annotated[str | None, Query(pattern=f"^{PERIOD_PATTERN}$")] = None,
) -> Response:
    """The report of PO 15.2, 8, in Spanish: for a month, a year, or the months up to `until`."""
    last = SettlementPeriod.parse(until) if until else period
    report = await interruptibility_report.of_months(gateway, caller, period, last)
    name = f"informe-interrumpibilidad-{period}" + (f"-{last}" if until else "")
    return await download(name, Format.XLSX, interruptibility_layout.sheets(report))
