"""Which pay and penalties of PO 14.11's annex fall in each month of a contract.

A month's amounts rest only on what had happened by its end, so a later breach reopens no month.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.indices.rules.indices import Finding, Index
from gateway.interruptibility.settlement.rules import pay, penalties
from gateway.interruptibility.settlement.rules.conduct import (
    Cause,
    Conduct,
    Exclusion,
    Executed,
    Ground,
    by_months,
    is_billable,
    missed,
)
from gateway.interruptibility.settlement.rules.entries import Concept, Entry
from gateway.interruptibility.settlement.rules.penalties import Ledger
from gateway.interruptibility.settlement.rules.prices import PriceKind, Prices
from gateway.orders.rules.duties import Option
from gateway.settlement.rules.lines import Line, differences
from gateway.settlement.rules.statements import SettlementPeriod

# Why a DCV is lost, besides an exclusion.
FAILED_ORDER = "failed_order"
VOID_ORDER = "void_order"


@dataclass(slots=True)
class Gaps:
    """What a month's amounts rest on, and is not known."""

    factors: list[Option] = field(default_factory=list)
    prices: list[tuple[PriceKind, datetime]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # unknown, or provisional
    lacks_pa: bool = False  # of the failure that OPIEO1 is charged on


def lines(conduct: Conduct, prices: Prices, month: Period, provider: str) -> list[Line]:
    """Return what a month bills. Only final failures and findings count."""
    entries, _ = settle(conduct.without_provisional(), prices, month)
    return [entry.line(provider, conduct.contract) for entry in entries[month]]


def exposure(conduct: Conduct, prices: Prices, month: Period, provider: str) -> list[Line]:
    """Return what each month so far would gain or lose if all that is provisional stood."""
    contract = conduct.contract
    firm, _ = settle(conduct.without_provisional(), prices, month)
    feared, _ = settle(conduct, prices, month)
    found = []
    for each in (each for each in firm if firm[each] != feared[each]):
        was, now = ([e.line(provider, contract) for e in side[each]] for side in (firm, feared))
        named = {"contract": contract.code, "month": str(SettlementPeriod.month_of(each.start))}
        for change in differences(was, now):
            is_new = all(line.concept != change.concept for line in was)
            shown = [line for line in now if line.concept == change.concept] if is_new else [change]
            found += [replace(line, inputs={**line.inputs, **named}) for line in shown]
    return found


def gaps(conduct: Conduct, prices: Prices, month: Period) -> Gaps:
    """Return what a month's amounts lack. Nothing is asked about pay that is already lost."""
    firm, contract, found = conduct.without_provisional(), conduct.contract, Gaps()
    if firm.failures and (first := firm.failures[0]).at in month and not had_left(conduct, month):
        found.lacks_pa = first.figures is not None and first.figures.lacks_pa
    if firm.is_out(month):
        return found
    for order in conduct.executions:
        if order.period.start in month and not _why_unpaid(firm, order):
            if prices.k(order.option, order.period.start) is None:
                found.factors.append(order.option)
            found.prices += prices.missing(order.period, contract.preset)
    judged = list(conduct.findings.months.get(month, ()))
    if month == contract.months[-1]:
        judged += conduct.findings.delivery
    found.findings = [each for each in judged if not is_billable(each)]
    return found


def had_left(conduct: Conduct, month: Period) -> bool:
    """Say whether a contract was excluded before that month, so that no verdict in it matters."""
    exclusion = conduct.without_provisional().exclusion
    return exclusion is not None and exclusion.month < month


def settle(
    conduct: Conduct, prices: Prices, until: Period
) -> tuple[dict[Period, list[Entry]], Ledger]:
    """Return each month's entries up to `until`, and their ledger. All that is given counts."""
    ledger = Ledger(conduct.contract)
    entries = {
        month: [
            ledger.enter(entry)  # one at a time, since each may rest on those before it
            for part in (
                _pay(conduct, prices, month),
                _penalties(conduct, ledger, month),
                _refunds(conduct, ledger, month),
            )
            for entry in part
        ]
        for month in conduct.contract.months
        if month <= until
    }
    return entries, ledger


def _pay(conduct: Conduct, prices: Prices, month: Period) -> Iterator[Entry]:
    contract, exclusion = conduct.contract, conduct.exclusion
    out = [exclusion.ground] if exclusion and conduct.is_out(month) else []
    for product in contract.products:
        causes: Sequence[str] = out or missed(conduct.findings.months.get(month, ()), product)
        yield pay.fixed(contract, product, causes)
        for order in (each for each in conduct.executions if each.period.start in month):
            if causes := _why_unpaid(conduct, order) or out:
                yield Entry(Concept.DCV, pay.UnearnedPay(causes), [order.order_id], product)
            elif variable := pay.variable(contract, product, order, prices):
                yield variable


def _why_unpaid(conduct: Conduct, order: Executed) -> list[str]:
    if any(failure.order_id == order.order_id for failure in conduct.failures):
        return [FAILED_ORDER]
    return [VOID_ORDER] if order.is_void else []


def _penalties(conduct: Conduct, ledger: Ledger, month: Period) -> Iterator[Entry]:
    """Price a month's failures. The second excludes, and none counts after that month."""
    if (exclusion := conduct.exclusion) and exclusion.month < month:
        return
    for number, failed in enumerate(conduct.failures[:2]):
        if failed.at not in month:
            continue
        is_repeat = number > 0 and failed.cause is conduct.failures[0].cause
        if failed.cause is Cause.RELAY:
            if not is_repeat:
                yield penalties.relay_failure(ledger, failed)
        elif is_repeat:
            months_left = sum(each >= month for each in conduct.contract.months)
            for product in conduct.contract.products:
                yield pay.brought_forward(conduct.contract, product, months_left)
            yield penalties.second_order_failure(ledger, failed)
        else:
            yield penalties.first_order_failure(ledger, failed)


def _refunds(conduct: Conduct, ledger: Ledger, month: Period) -> Iterator[Entry]:
    contract, exclusion, breach = conduct.contract, conduct.exclusion, conduct.breach
    unavailable = by_months(conduct.findings.months) == Exclusion(month, Ground.LARGE_AVAILABILITY)
    leaves_now = exclusion is not None and exclusion.month == month
    if unavailable and leaves_now and Product.SMALL in contract.products:
        yield penalties.refund(ledger, Concept.OPD902, [Product.SMALL])
    if breach and breach.at in month:
        yield penalties.refund(ledger, Concept.OPINF, contract.products, reason=breach.reason)
    if month != contract.months[-1] or conduct.is_out(month):
        return
    short = missed(conduct.findings.delivery, Product.SMALL)
    if Index.AVAILABILITY in short:
        yield penalties.refund(ledger, Concept.OPD5, forfeited_by_opd5(conduct))
    if Index.PERIOD_6 in short:
        yield penalties.refund(ledger, Concept.OPCP6, [Product.SMALL])
    if Index.COMMUNICATIONS in short:
        yield penalties.refund(ledger, Concept.OPDAC, contract.products)


def forfeited_by_opd5(conduct: Conduct) -> list[Product]:
    """Return the products whose pay is lost. B.2 spares a large one that was always available."""
    months = conduct.findings.months.values()
    if any(Index.AVAILABILITY in missed(found, Product.LARGE) for found in months):
        return conduct.contract.products
    return [Product.SMALL]
