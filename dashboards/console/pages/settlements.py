"""The year's settlements, each statement with its claims, and the invoices."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Literal

from fastapi import Query, Response

from dashboards.console.listing import ROWS, NewestFirst
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.schemas.fields import Code, Line
from gateway.api.schemas.settlement.statements import AnyPeriod, ThePeriod, Version
from gateway.core.access import Role
from gateway.core.database.connections import Page
from gateway.core.periods import ALWAYS
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store.alarms import AlarmFilter
from gateway.monitoring import alarms
from gateway.service_names import Service
from gateway.settlement import calendar, claims, invoices, payments, statements
from gateway.settlement.rules.claims import are_open
from gateway.settlement.rules.lines import Line as StatementLine
from gateway.settlement.rules.lines import total_eur, totals_by_provider
from gateway.settlement.rules.statements import MISSING_DATA, SettlementPeriod
from gateway.settlement.rules.views import Review
from gateway.settlement.store.claims import ClaimFilter
from gateway.settlement.store.invoices import InvoiceFilter

router = page_router()

MENU = (
    MenuEntry(310, "/settlements", "Settlements"),
    MenuEntry(320, "/invoices", "Invoices"),
)

_FIRST_ROWS = 25  # of each table, until one is chosen

Section = Literal["difference", "providers", "lines", "accrued", "exposure"]


@dataclass(frozen=True, slots=True)
class Excerpt:
    """Some of a table's rows. `count` and `total_eur` are of all that match the search."""

    rows: Sequence[Any]
    skipped: int
    count: int
    total_eur: Decimal


@router.get("/settlements")
async def year_page(visit: TheVisit, year: int | None = None) -> Response:
    this_year = SettlementPeriod.month_of(visit.now).year
    year = this_year if year is None else year
    # A December and its year are settled in January, when the page opens on the next.
    earlier = (
        await statements.of_year(visit.gateway, visit.caller, year - 1) if year == this_year else []
    )
    periods = await statements.of_year(visit.gateway, visit.caller, year)
    due = AlarmFilter(ALWAYS, active=True, kind=AlarmKind.RESETTLEMENT_DUE)
    changed = await alarms.search(visit.gateway, visit.caller, Page(), due)
    return visit.page(
        "settlement/year.html",
        year=year,
        periods=periods,
        to_resettle=sorted(alarm["data"]["period"] for alarm in changed),
        left_open=[each for each in earlier if each.has_awards and each.next_step],
        calendar=await calendar.get(visit.gateway, year),
    )


@router.get("/settlements/{period}")
async def statement_page(
    visit: TheVisit,
    period: ThePeriod,
    claims_page: NewestFirst,
    version: Version = None,
    search: Line | None = None,
    section: Section | None = None,
    page: Annotated[int, Query(ge=1)] = 1,
) -> Response:
    review = await statements.review(visit.gateway, visit.caller, period, version)
    found = await claims.search(
        visit.gateway, visit.caller, claims_page, ClaimFilter(period=period)
    )
    status, shown = review.period_status, review.shown
    return visit.page(
        "settlement/statement.html",
        period=period,
        review=review,
        obstacles=review.obstacles,
        missing_data=MISSING_DATA,
        totals={"accrued": total_eur(shown.accrued), "exposure": total_eur(shown.exposure)},
        tables=_tables(review, search or "", section, page),
        search=search,
        section=section,
        page=page,
        has_interruptions=any(
            line.service == Service.INTERRUPTIBILITY
            for line in (*shown.lines, *(review.today or shown).lines)
        ),
        claims=claims_page.of(found, "id"),
        claims_are_open=are_open(status.status, status.deadlines, visit.now),
    )


@router.get("/invoices")
async def invoices_page(
    visit: TheVisit, page: NewestFirst, period: AnyPeriod, provider: Code | None = None
) -> Response:
    where = InvoiceFilter(provider, period)
    found = await invoices.search(visit.gateway, visit.caller, page, where)
    series = await invoices.series(visit.gateway, visit.caller) if visit.may(Role.ANALYST) else None
    return visit.page(
        "settlement/invoices.html", invoices=page.of(found, "id"), where=where, series=series
    )


@router.get("/invoices/{number}")
async def invoice_page(visit: TheVisit, number: Code) -> Response:
    invoice = await invoices.get(visit.gateway, visit.caller, number)
    return visit.page(
        "settlement/invoice.html",
        invoice=invoice,
        services=sorted({line.service for line in invoice.lines}),
        payment=await payments.get(visit.gateway, visit.caller, number),
    )


def _tables(review: Review, search: str, section: Section | None, page: int) -> dict[str, Excerpt]:
    def matching(lines: Sequence[StatementLine]) -> list[StatementLine]:
        wanted = search.strip().casefold()
        return [x for x in lines if wanted in f"{x.provider} {x.unit} {x.concept}".casefold()]

    def excerpt(rows: Sequence[Any], lines: Sequence[StatementLine]) -> Excerpt:
        skipped, size = ((page - 1) * ROWS, ROWS) if section else (0, _FIRST_ROWS)
        return Excerpt(rows[skipped : skipped + size], skipped, len(rows), total_eur(lines))

    found = {
        name: matching(getattr(review.shown, name)) for name in ("lines", "accrued", "exposure")
    }
    found["difference"] = matching(review.difference.lines if review.difference else [])
    tables = {name: excerpt(lines, lines) for name, lines in found.items()}
    by_provider = list(totals_by_provider(found["lines"]).items())
    tables["providers"] = excerpt(by_provider, found["lines"])
    return {section: tables[section]} if section else tables
