"""Interruptibility contracts: their indices and hours, the live view, and relay events."""

from collections.abc import Sequence
from datetime import date, timedelta

from fastapi import Response

from dashboards.console import charts
from dashboards.console.listing import ByCode, NewestFirst, days
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from dashboards.console.wording import Wording, madrid_time
from gateway.api.dependencies import Id
from gateway.api.paging import Pager
from gateway.api.schemas.fields import Code, Line
from gateway.core.database.connections import Page, Row
from gateway.core.periods import ALWAYS, Period, madrid_months
from gateway.interruptibility.contracts import live, outages
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.indices import communications, views
from gateway.interruptibility.verification import relay

router = page_router()

MENU = (MenuEntry(260, "/contracts", "Contracts"), MenuEntry(170, "/relay-events", "Relay events"))

_LATEST = Pager(limit=200, newest_first=True)
_DAY = timedelta(days=1)


@router.get("/contracts")
async def contract_list(
    visit: TheVisit, page: ByCode, day: date | None = None, provider: Code | None = None
) -> Response:
    day = (day or visit.today).replace(day=1)
    (month,) = madrid_months(days(day, day))
    where = ContractFilter(month, provider=provider)
    found = await views.search(visit.gateway, visit.caller, page, where)
    return visit.page(
        "contracts/list.html",
        contracts=page.of(found, "code"),
        where=where,
        day=day,
        previous=(day - _DAY).replace(day=1),
        following=madrid_time(month.end).date(),
    )


@router.get("/contracts/{code}")
async def contract_page(visit: TheVisit, code: Code, day: date | None = None) -> Response:
    """Show a contract in the month of `day`, or in the nearest month that it has."""
    asking = (visit.gateway, visit.caller)
    contract = await views.get(*asking, code)
    at = days(day, day).start if day else visit.now
    months = [each | {"day": madrid_time(each["start"]).date()} for each in contract["months"]]
    month = next((each for each in months if at < each["end"]), months[-1])
    window, delivery = (Period(each["start"], each["end"]) for each in (month, contract))
    hours = await views.hours(*asking, code, Page(), window)
    return visit.page(
        "contracts/contract.html",
        contract=contract,
        months=months,
        month=month,
        chart=_month_chart(contract, hours, window, visit.wording),
        outages=_LATEST.of(await outages.search(*asking, code, _LATEST), "id"),
        excusals=_LATEST.of(await communications.search(*asking, _LATEST, delivery, code), "id"),
    )


@router.get("/contracts/{code}/hours")
async def hours_page(visit: TheVisit, code: Code, day: date | None = None) -> Response:
    day = day or visit.today
    found = await views.hours(visit.gateway, visit.caller, code, Page(), days(day, day))
    return visit.page("contracts/hours.html", code=code, day=day, rows=found)


@router.get("/contracts/{code}/live")
async def live_page(visit: TheVisit, code: Code) -> Response:
    view = await live.of_contract(visit.gateway, visit.caller, code)
    hold = timedelta(seconds=visit.gateway.order_settings.power_hold_seconds)
    chart = _live_chart(view, hold, visit.wording)
    return visit.page("contracts/live.html", view=view, chart=chart)


@router.get("/relay-events")
async def list_events(visit: TheVisit, page: NewestFirst, contract: Line | None = None) -> Response:
    found = await relay.search(visit.gateway, visit.caller, page, ALWAYS, contract)
    return visit.page("relay/list.html", events=page.of(found, "id"), contract=contract)


@router.get("/relay-events/{event_id}")
async def one_event(visit: TheVisit, event_id: Id) -> Response:
    event = await relay.get(visit.gateway, visit.caller, event_id)
    return visit.page("relay/event.html", event=event)


def _month_chart(
    contract: Row, hours: Sequence[Row], month: Period, wording: Wording
) -> charts.Chart:
    """Chart a month. With both products the level is the large one's, judged hour by hour."""
    large_kw = sum(each["kw"] for each in contract["blocks"] if each["product"] is Product.LARGE)
    t, awarded_kw = wording.t, large_kw or contract["awarded_kw"]
    needed_kw = contract["pmax_kw"] + awarded_kw
    powers = [needed_kw, *(hour[name] for hour in hours for name in ("kwh", "programme_kwh"))]
    y = charts.number_axis(powers, "MW", wording, 1000)
    left_out = ((hour["start"], hour["end"], y.low, y.high) for hour in hours if hour["left_out"])

    def levels(label: str, style: charts.Style, name: str) -> charts.Series:
        return charts.steps(label, style, ((h["start"], h["end"], h[name]) for h in hours))

    series = [
        charts.areas(t("Left out"), "band", left_out),
        levels(t("Programme"), "reference", "programme_kwh"),
        charts.steps(
            f"Pmax + {wording.mw(awarded_kw, 0)}", "limit", [(month.start, month.end, needed_kw)]
        ),
        levels(t("Consumption"), "main", "kwh"),
    ]
    return charts.plot(charts.time_axis(month.start, month.end, wording), y, series, 1200, 260)


def _live_chart(view: Row, hold: timedelta, wording: Wording) -> charts.Chart:
    start, end = view["as_of"] - live.RECENT, view["as_of"]
    points: list[tuple[charts.Value, float | None]] = []
    held_to = start
    for reading in view["readings"]:
        if reading["ts"] > held_to:
            points.append((held_to, None))
        points.append((reading["ts"], reading["p_kw"]))
        held_to = reading["ts"] + hold
    needed_kw = view["pmax_kw"] + view["awarded_kw"]
    y = charts.number_axis([needed_kw, *(kw for _, kw in points)], "MW", wording, 1000)
    series = [
        charts.steps("Pmax", "limit", [(start, end, view["pmax_kw"])]),
        charts.steps("Pmax + Psub", "reference", [(start, end, needed_kw)]),
        charts.curve(wording.t("Measured power"), "main", points),
    ]
    return charts.plot(charts.time_axis(start, end, wording, 16), y, series, 1200, 280)
