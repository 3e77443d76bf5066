"""A month's or a year's report to the ministry.

Orden TED/966/2026, articles 21.7, 22.3, 26.4 and 28.3; capacity procedure, 12.4.4 and 14.4.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from decimal import Decimal

from gateway.capacity.availability import years
from gateway.capacity.participation.rules.transfers import MoveStatus
from gateway.capacity.participation.store import exits, offences, transfers
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.capacity.participation.store.offences import OffenceFilter
from gateway.capacity.participation.store.transfers import RequestFilter
from gateway.capacity.settlement.billing import Units
from gateway.capacity.settlement.rules.pay_and_penalties import Concept
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.database.queries import attributes
from gateway.core.periods import Period, madrid_year
from gateway.orders.rules.orders import Status
from gateway.orders.rules.verification import Verdict
from gateway.registry.rules.unit_history import firm_kw
from gateway.registry.store import unit_history
from gateway.service_names import Service
from gateway.settlement import payment_guarantees
from gateway.settlement.rules import money
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.statements import reported_lines
from gateway.settlement.store import ministry_report

_EVERY = Page(limit=2**31)
_BILLED = ("lines", "resettled")  # sections


@dataclass(frozen=True, slots=True)
class Report:
    summary: Row
    providers: list[Row]
    units: list[Row]
    sites: list[Row]
    orders: list[Row]
    lines: list[Row]
    moves: list[Row]
    offences: list[Row]
    exits: list[Row]
    defaults: list[Row]


async def of_period(gateway: Gateway, caller: Caller, period: SettlementPeriod) -> Report:
    """Gather a report. Money is what was published and resettled; the rest is today's.

    A year's money is that of its own statement, and of its twelve months.
    """
    caller.require(Role.ANALYST, Role.OPERATOR, Role.AUDITOR)
    span = period.span
    async with gateway.read() as tx:
        so_far = await unit_history.during(
            tx.conn, Period(madrid_year(period.year).start, span.end)
        )
        awarded = {code: unit for code, unit in so_far.items() if any(unit.awards_during(span))}
        summary, own = await reported_lines(tx, period, Service.CAPACITY)
        by_period = {period: own}
        for month in () if period.month else period.months:
            _, own = await reported_lines(tx, month, Service.CAPACITY)
            by_period[month] = [(section, line) for section, line in own if section in _BILLED]
        lines = [
            asdict(line) | {"section": section, "period": str(of)}
            for of, own in by_period.items()
            for section, line in own
        ]
        units = await _units(tx, period, awarded)
        orders = await ministry_report.orders(tx.conn, span, Service.CAPACITY)
        sites = await ministry_report.sites(tx.conn, list(awarded), span)
        moved = await _transfers_and_cessions(tx, span)
        cases = [
            case
            for case in await offences.search(tx.conn, _EVERY, OffenceFilter())
            if any(at and at in span for at in (case["opened_at"], case["decided_at"]))
        ]
        left = [
            asdict(each)
            for each in await exits.search(tx.conn, ExitFilter(with_reinstated=True))
            if any(at and at in span for at in (each.at, each.reinstated_at))
        ]
        defaults = await _defaults(tx)
        listed = (*units, *orders, *moved, *cases, *left, *defaults, *lines)
        named = {row["provider"] for row in listed} | {row["to_provider"] for row in moved}
        providers = await ministry_report.providers(tx.conn, sorted(named), span)
    by_provider = _grouped(units), _grouped(orders), _grouped(lines)
    return Report(
        summary | _tally(units, orders, lines) | {"providers": len(providers)},
        [row | _tally(*(own[row["code"]] for own in by_provider)) for row in providers],
        units,
        [site | {"provider": awarded[site["unit"]].holder(span)} for site in sites],
        orders,
        lines,
        moved,
        cases,
        left,
        defaults,
    )


async def _units(tx: Transaction, period: SettlementPeriod, units: Units) -> list[Row]:
    """List units with their firm power as the period ends, and their availability up to then."""
    span = period.span
    until = replace(tx, now=min(tx.now, span.end))
    found = {each.unit: each for each in await years.of_year(until, period.year, units)}
    rows = []
    for code, unit in units.items():
        figures = found.get(code)
        available_kw = figures.available_kw if figures else None
        rows.append(
            {
                "provider": unit.holder(span),
                "unit": code,
                "kind": unit.versions[-1][1].kind,
                "firm_kw": firm_kw(unit.awards_at(span.end - timedelta(microseconds=1))),
                "owed_kw": float(figures.firm_kw) if figures else None,
                "available_kw": None if available_kw is None else float(available_kw),
                "stress_hours": figures.stress_hours if figures else 0,
                "known_hours": figures.known_hours if figures else 0,
            }
        )
    return rows


async def _transfers_and_cessions(tx: Transaction, span: Period) -> list[Row]:
    """List each award passed by a transfer or cession that is approved or starts in the period."""
    return [
        {
            **attributes(request, "id", "kind", "provider", "unit", "decided_at", "effective_at"),
            "to_provider": part.provider,
            "to_unit": part.unit,
            "firm_kw": award and award.firm_kw,
            "start": award and award.period.start,
            "end": award and award.period.end,
        }
        for request in await transfers.search(
            tx.conn, RequestFilter(status=MoveStatus.APPROVED), tx.now
        )
        if request.effective_at in span or (request.decided_at and request.decided_at in span)
        for part in request.parts
        for award in part.awards or [None]
    ]


async def _defaults(tx: Transaction) -> list[Row]:
    """List the providers that today lack guarantees, or owe invoices, past their deadlines."""
    accounts = await payment_guarantees.load(tx)
    rows, today = [], accounts.today
    for provider, account in accounts.by_provider.items():
        unpaid = [debt for debt in accounts.positions[provider].debts if debt.payment_on < today]
        if unpaid or account.overdue_eur(today):
            rows.append(
                {
                    "provider": provider,
                    "group": account.group,
                    "required_eur": account.required_eur(),
                    "held_eur": account.held_eur(today),
                    "overdue_eur": account.overdue_eur(today),
                    "due_on": account.due_on(today),
                    "unpaid_eur": sum((debt.outstanding_eur for debt in unpaid), money.ZERO_EUR),
                    "invoices": [debt.number for debt in unpaid],
                }
            )
    return rows


def _grouped(rows: Sequence[Row]) -> Mapping[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row["provider"]].append(row)
    return groups


def _tally(units: Sequence[Row], orders: Sequence[Row], lines: Sequence[Row]) -> Row:
    served = [order for order in orders if order["status"] != Status.CANCELLED]
    billed = [line for line in lines if line["section"] in _BILLED]
    return {
        "units": len(units),
        "firm_kw": sum((unit["firm_kw"] for unit in units), Decimal(0)),
        "activations": len({order["activation_id"] for order in served}),
        "orders": len(served),
        "passed": sum(order["verdict"] == Verdict.PASSED for order in served),
        "failed": sum(order["verdict"] == Verdict.FAILED for order in served),
        "not_final": sum(not order["final"] for order in served),
        "pay_eur": _total_eur(x for x in billed if x["concept"] == Concept.MONTHLY_PAY),
        "penalties_eur": _total_eur(x for x in billed if x["concept"] != Concept.MONTHLY_PAY),
        "total_eur": _total_eur(billed),
        "accrued_eur": _total_eur(x for x in lines if x["section"] == "accrued"),
    }


def _total_eur(lines: Iterable[Row]) -> Decimal:
    return sum((line["amount_eur"] for line in lines), money.ZERO_EUR)
