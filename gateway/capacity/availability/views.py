"""Availability as its readers see it: each unit's year, its hours, and an hour's sites."""

import asyncio
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from fractions import Fraction

from gateway.capacity.availability import store, years
from gateway.capacity.availability.rules import availability as rules
from gateway.capacity.availability.rules.availability import Availability, Figure, Ledger, Metered
from gateway.capacity.availability.rules.projection import AvailabilityWarning, project
from gateway.capacity.availability.years import withhold_means
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.database.queries import attributes
from gateway.core.errors import NotFoundError
from gateway.core.periods import ALWAYS, HOUR, MADRID, Period, madrid_year, require_aligned, without
from gateway.core.settlement_settings import SettlementSettings
from gateway.metering import withholding
from gateway.metering.store import k_factors
from gateway.registry import scope
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import membership, unit_history
from gateway.settlement.rules.money import to_cents

_UNITS_PER_STEP = 250  # while looking for warnings
_SITES_PER_STEP = 1000
_WITHHELD: Row = dict.fromkeys(("available_kw", "unavailable_kw", "metered_kwh", "source"))


@dataclass(frozen=True, slots=True)
class AvailabilityFilter:
    year: int | None = None  # by default, this one
    provider: str | None = None
    warnings: tuple[AvailabilityWarning, ...] = ()  # any of these


async def search(
    gateway: Gateway, caller: Caller, page: Page, where: AvailabilityFilter
) -> list[Row]:
    """List units' availability by code, working out only as many as the page needs."""
    scope.require_reader(caller)
    provider = scope.own_provider(caller, where.provider)
    shown: list[Row] = []
    async with gateway.read() as tx:
        year = where.year or tx.now.astimezone(MADRID).year
        span, settings = madrid_year(year), tx.settlement_settings
        waiting = [
            unit
            for code, unit in (await unit_history.during(tx.conn, span)).items()
            if code > (page.after or "") and _answers_for(provider, unit, span, tx.now)
        ]
        while waiting and len(shown) < page.fetch:
            step = _UNITS_PER_STEP if where.warnings else page.fetch - len(shown)
            units, waiting = {unit.code: unit for unit in waiting[:step]}, waiting[step:]
            found = await years.of_year(tx, year, units)
            found = await withhold_means(tx, caller.provider, found, span)
            rows = await asyncio.to_thread(_summaries, year, units, found, settings)
            shown += (r for r in rows if not where.warnings or r["warning"] in where.warnings)
    return shown[: page.fetch]


async def of_unit(gateway: Gateway, caller: Caller, code: str, year: int | None) -> Row:
    """Return a unit's year, with each past hour from which its figures are added up."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        year, settings = year or tx.now.astimezone(MADRID).year, tx.settlement_settings
        calendar = await years.stress_year(tx, year)
        units = await _visible(tx, caller, code, calendar.span)
        ledgers = await years.open_ledgers(tx, calendar, units)
        if not ledgers:
            raise NotFoundError("no_availability.no_award", code=code, year=year)
        orders = (await store.served(tx.conn, [code], calendar.span)).get(code, {})
        hidden = await withholding.of_unit(tx, caller, code, calendar.span)
        if caller.provider not in (None, units[code].holder(calendar.span)):  # it is not billed
            hidden += without([ALWAYS], (await scope.unit_periods(tx, caller, [code]))[code])
        hours = []
        async for found in years.figures(tx, calendar, ledgers, hourly=True):
            for figure in found:
                ledgers[code].add(figure)
                if isinstance(figure, Figure) and figure.hours.start < calendar.passed:
                    period = calendar.period(figure.hours)
                    hours.append(_hour(figure, period, ledgers[code], orders, settings))
        whole = [ledgers[code].availability(settings)]
        whole = await withhold_means(tx, caller.provider, whole, calendar.span)
    (summary,) = _summaries(year, units, whole, settings)
    shown = (h | _WITHHELD if any(h["start"] in each for each in hidden) else h for h in hours)
    return summary | {"hours": sorted(shown, key=lambda hour: hour["start"])}


async def sites_in_hour(
    gateway: Gateway, caller: Caller, code: str, start: datetime, page: Page, *, unknown: bool
) -> list[Row]:
    """List each site's energy in an hour. A provider must have held the unit then."""
    scope.require_reader(caller)
    hour = Period(start, start + HOUR)
    require_aligned(hour, HOUR)
    shown: list[Row] = []
    async with gateway.read() as tx:
        history = (await unit_history.during(tx.conn, hour, [code])).get(code)
        unit = history.at(start) if history else None
        if unit is None or caller.provider not in (None, unit.provider):
            await scope.require_unit(tx, caller, code)
            return []
        k = await k_factors.in_force(tx.conn, hour)
        mean_k = sum(map(k.at, hour.quarters())) / 4
        waiting = [
            member._replace(site=rules.as_metered(member.site, unit.kind))
            for member in await membership.members(tx.conn, [code], hour)
            if start in member.validity and member.site.code > (page.after or "")
        ]
        while waiting and len(shown) < page.fetch:
            some, waiting = waiting[:_SITES_PER_STEP], waiting[_SITES_PER_STEP:]
            known = await store.by_hour(tx.conn, {m.site.code: [m] for m in some}, hour)
            hidden = await withholding.of_sites(tx, caller, list(known))
            found = [
                each if each.sites and not any(map(hour.overlaps, hidden.get(site, ()))) else None
                for site, (each,) in known.items()
            ]
            shown += (
                {"site": m.site.code, "loss_percent": m.site.loss_percent_at(start), "k": mean_k}
                | {"busbar_kwh": energy.busbar_kwh if energy else None}
                | _provenance(energy)
                for m, energy in zip(some, found, strict=True)
                if energy is None or not unknown
            )
    return shown[: page.fetch]


def _answers_for(provider: str | None, unit: UnitHistory, year: Period, now: datetime) -> bool:
    """Say whether a provider is billed for the unit's year, or holds it while it runs."""
    holding = unit.at(now) if now in year else None
    return provider in (None, unit.holder(year), holding and holding.provider)


async def _visible(
    tx: Transaction, caller: Caller, code: str, year: Period
) -> dict[str, UnitHistory]:
    """Return the unit's history by its code, unless another provider answers for that year."""
    units = await unit_history.during(tx.conn, year, [code])
    if units and _answers_for(caller.provider, units[code], year, tx.now):
        return units
    await scope.require_unit(tx, caller, code)
    if units:
        raise NotFoundError("no_availability.another_provider", code=code)
    return {}


def _summaries(
    year: int,
    units: Mapping[str, UnitHistory],
    found: list[Availability],
    settings: SettlementSettings,
) -> list[Row]:
    span = madrid_year(year)
    return [
        {
            name: _plain(value)
            for name, value in (asdict(each) | asdict(project(each, settings))).items()
        }
        | {
            "year": year,
            "provider": units[each.unit].holder(span),
            "kind": units[each.unit].versions[-1][1].kind,
            "final": each.is_final,
            "price_eur_per_mw_year": to_cents(each.price_eur_per_mw_year),
            "coverage_percent": 100 * each.known_hours / each.stress_hours
            if each.stress_hours
            else None,
            "counts_ordered_hours": settings.count_ordered_hours,
        }
        for each in found
    ]


def _hour(
    figure: Figure,
    period: Period,
    ledger: Ledger,
    orders: Mapping[int, Period],
    settings: SettlementSettings,
) -> Row:
    hour, metered, net_kw = figure.hours.start, figure.metered, figure.net_kw
    awarded = ledger.award_in(hour)
    assert awarded is not None
    return {
        "start": period.start,
        "end": period.end,
        "firm_kw": awarded.firm_kw,
        "available_kw": _plain(figure.kwh),
        "final": figure.is_final,
        "counted": settings.count_ordered_hours or hour not in ledger.ordered,
        "orders": [order_id for order_id, served in orders.items() if served.overlaps(period)],
        "sites": figure.sites,
        "sites_unknown": figure.sites - metered.sites if metered else 0,
        "net_kw": net_kw,
        "unavailable_kw": None if net_kw is None else float(Fraction(net_kw) - (figure.kwh or 0)),
        "unavailabilities": figure.unavailabilities,
    } | _provenance(metered if figure.sites and figure.kwh is not None else None)


def _provenance(energy: Metered | None) -> Row:
    if energy is None:
        return {"metered_kwh": None, "source": None, "estimated": False}
    return attributes(energy, "metered_kwh", "source", "estimated")


def _plain(value: object) -> object:
    """Turn a fraction into a float, to show it. Every amount has been worked out by then."""
    return float(value) if isinstance(value, Fraction) else value
