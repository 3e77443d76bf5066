"""What interruptibility's settlement rests on: k, hourly prices, exclusions and guarantees."""

from datetime import date, datetime
from decimal import Decimal

from fastapi import Response

from dashboards.console.listing import days
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.core.database.connections import Page
from gateway.core.periods import iso, madrid_months
from gateway.interruptibility.contracts import exclusions
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.settlement import guarantees, prices
from gateway.interruptibility.settlement.rules.guarantees import opt_out_until
from gateway.interruptibility.settlement.rules.prices import PriceKind
from gateway.orders.rules.duties import Option
from gateway.settlement.rules.statements import SettlementPeriod

router = page_router()

MENU = (MenuEntry(340, "/prices", "Prices and exclusions"),)

_EVERY = Page(limit=2**31)


@router.get("/prices")
async def prices_page(visit: TheVisit, day: date | None = None) -> Response:
    """Show a day's prices, and its year's factors, exclusions and guarantees."""
    day = day or visit.today
    hours, year = days(day, day), SettlementPeriod.parse(f"{day.year:04}").span
    gateway, caller = visit.gateway, visit.caller
    excluded = await exclusions.search(gateway, caller, ContractFilter(year))
    held, opted_out = await guarantees.search(gateway, caller, ContractFilter(year))
    by_hour: dict[datetime, dict[PriceKind, Decimal]] = {}
    for kind in PriceKind:
        for row in await prices.search_prices(gateway, kind, _EVERY, hours):
            by_hour.setdefault(row["start"], {})[kind] = row["eur_per_mwh"]
    deliveries = sorted({contract.delivery for contract in held})
    return visit.page(
        "settlement/prices.html",
        day=day,
        options=list(Option),
        factors=await prices.search_factors(gateway, _EVERY, year),
        by_hour=sorted(by_hour.items()),
        exclusions=excluded,
        contracts={contract.code: contract.code for contract in held},
        opted_out=opted_out,
        may_opt_out=[
            c.code for c in held if c.code not in opted_out and visit.now < opt_out_until(c)
        ],
        deliveries=[
            {
                "body": {"start": iso(each.start), "end": iso(each.end)},
                "first": SettlementPeriod.month_of(each.start),
                "last": SettlementPeriod.month_of(madrid_months(each)[-1].start),
            }
            for each in deliveries
        ],
    )
