"""The monthly and annual reports to the ministry, by provider and zone. PO 15.2, 8."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row
from gateway.core.database.queries import attributes
from gateway.core.errors import InvalidError
from gateway.core.periods import Period, madrid_months
from gateway.interruptibility.contracts import exclusions
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.rules.contracts import Contract, check_delivery
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.indices.rules.indices import is_mean
from gateway.interruptibility.settlement import conduct
from gateway.interruptibility.settlement.rules.conduct import Conduct, is_billable
from gateway.interruptibility.settlement.rules.entries import Concept
from gateway.orders.rules.verification import Verdict
from gateway.service_names import Service
from gateway.settlement.rules.money import ZERO_EUR
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.statements import reported_lines
from gateway.settlement.store import ministry_report


@dataclass(frozen=True, slots=True)
class Report:
    summary: Row
    months: list[Row]
    providers: list[Row]
    zones: list[Row]
    contracts: list[Row]
    executions: list[Row]
    indices: list[Row]
    failures: list[Row]
    exclusions: list[Row]
    lines: list[Row]


@dataclass(frozen=True, slots=True)
class _Facts:
    """Each row names its month, provider, contract and zone, so that any of them can be summed."""

    served: list[Row]  # one for each month of each contract
    executions: list[Row]
    lines: list[Row]

    def tally(self, **where: str | None) -> Row:
        served, executions, lines = (
            [row for row in rows if where.items() <= row.items()]
            for rows in (self.served, self.executions, self.lines)
        )
        awarded_kw = {row["contract"]: row["awarded_kw"] for row in served}
        fixed_eur, variable_eur = _billed(lines, Concept.DCF), _billed(lines, Concept.DCV)
        return {
            "contracts": len(awarded_kw),
            "awarded_kw": sum(awarded_kw.values(), Decimal(0)),
            "executions": len(executions),
            "hours": sum(row["hours"] for row in executions),
            "failed": sum(row["verdict"] == Verdict.FAILED for row in executions),
            "not_final": sum(not row["final"] for row in executions),
            "fixed_eur": fixed_eur,
            "variable_eur": variable_eur,
            "obligations_eur": _billed(lines) - fixed_eur - variable_eur,
            "total_eur": _billed(lines),
        }


async def of_months(
    gateway: Gateway, caller: Caller, first: SettlementPeriod, last: SettlementPeriod
) -> Report:
    """Gather a report. Money is what was published and resettled; the rest is today's."""
    caller.require(Role.ANALYST, Role.OPERATOR, Role.AUDITOR)
    if last.span.end <= first.span.start:
        raise InvalidError("invalid_period.until_before_first", last=last, first=first)
    span = Period(first.span.start, last.span.end)
    check_delivery(span)
    async with gateway.read() as tx:
        found = await contract_store.search(tx.conn, ContractFilter(span))
        conducts, facts = await conduct.of_contracts(tx, found), _Facts([], [], [])
        so_far = (each for each in madrid_months(span) if each.start <= tx.now)
        months = [await _add_month(tx, facts, conducts, each) for each in so_far]
        excluded = await exclusions.describe(tx, conducts)
        named = sorted({row["provider"] for row in (*facts.served, *facts.lines)})
        providers = await ministry_report.providers(tx.conn, named, span)
    latest = {row["contract"]: row for row in facts.served}
    begun = [(each, latest[code]) for each in conducts if (code := each.contract.code) in latest]
    zones = sorted({row["zone"] for row in (*facts.served, *facts.lines)}, key=lambda z: z or "")
    names = [_name(each) for each in madrid_months(span)]
    return Report(
        {"first": names[0], "last": names[-1], "made_at": tx.now} | facts.tally(),
        [row | facts.tally(period=row["period"]) for row in months],
        [row | facts.tally(provider=row["code"]) for row in providers],
        [{"zone": zone} | facts.tally(zone=zone) for zone in zones],
        [row | facts.tally(contract=code) for code, row in sorted(latest.items())],
        facts.executions,
        [whose | row for each, whose in begun for row in _indices(each, span)],
        [
            whose | asdict(failure) | {"final": failure.is_final}
            for each, whose in begun
            for failure in each.failures
            if failure.at in span
        ],
        [
            latest[row["contract"]] | row
            for row in excluded
            if row["month"] <= names[-1] and row["contract"] in latest
        ],
        facts.lines,
    )


async def _add_month(
    tx: Transaction, facts: _Facts, conducts: Sequence[Conduct], span: Period
) -> Row:
    """Add a month's facts, and return the statement that its amounts are from."""
    month = SettlementPeriod.month_of(span.start)
    serving = [each for each in conducts if span in each.contract.months]
    holders = await conduct.holders(tx, [each.contract for each in serving], span)
    whose = {c.contract.unit: _served(c.contract, span, holders) for c in serving}
    facts.served.extend(whose.values())
    statement, sections = await reported_lines(tx, month, Service.INTERRUPTIBILITY)
    # A contract that was corrected after a close may have left lines behind.
    nobodys: Row = {"period": str(month), "contract": None, "zone": None}
    lines = [whose.get(x.unit, nobodys) | asdict(x) | {"section": name} for name, x in sections]
    facts.lines.extend(lines)
    orders = await ministry_report.orders(tx.conn, span, Service.INTERRUPTIBILITY)
    ran = {order.order_id: order.period for each in serving for order in each.executions}
    for order in orders:
        if period := ran.get(order["id"]):
            row = order | order["execution"] | whose[order["unit"]]
            row |= attributes(period, "start", "end", "hours")
            facts.executions.append(row | {"variable_eur": _paid_for(order["id"], lines)})
    return statement


def _served(contract: Contract, month: Period, holders: Mapping[str, str]) -> Row:
    return {
        "period": _name(month),
        "provider": holders[contract.code],
        "contract": contract.code,
        "zone": contract.zone,
        "unit": contract.unit,
        "products": contract.products,
        "awarded_kw": contract.awarded_kw(),
        "pmax_kw": contract.pmax_kw,
    }


def _indices(done: Conduct, span: Period) -> Iterator[Row]:
    """List the indices of each month, and the delivery period's as they stand today."""
    months = done.contract.months
    judged = [(_name(m), found) for m, found in done.findings.months.items() if span.covers(m)]
    judged.append((f"{_name(months[0])} a {_name(months[-1])}", done.findings.delivery))
    for period, found in judged:
        for each in found:
            yield {
                "period": period,
                "index": each.index,
                "product": each.product,
                "value": None if each.value is None else float(each.value),
                "threshold": each.threshold,
                "measure": "kW" if is_mean(each.index, each.product) else "%",
                "outcome": each.outcome,
                "final": is_billable(each),
            }


def _paid_for(order_id: int, lines: Sequence[Row]) -> Decimal | None:
    """Return an order's DCV, or None while it has no price. A resettlement restates it whole."""
    due: list[Row] = []
    for line in lines:
        if line["concept"] == Concept.DCV and order_id in line["orders"]:
            if line["section"] == "lines":
                due.append(line)
            elif line["section"] == "resettled":
                due = [each for each in line["inputs"]["due"] if order_id in each["orders"]]
    return sum((Decimal(each["amount_eur"]) for each in due), ZERO_EUR) if due else None


def _billed(lines: Sequence[Row], concept: Concept | None = None) -> Decimal:
    billed = (x for x in lines if x["section"] != "exposure" and concept in (None, x["concept"]))
    return sum((line["amount_eur"] for line in billed), ZERO_EUR)


def _name(month: Period) -> str:
    return str(SettlementPeriod.month_of(month.start))
