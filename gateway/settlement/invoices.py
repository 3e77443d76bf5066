"""Issuing and reading invoices, and keeping their numbers unique across a restore."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import madrid
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.settlement.rules import invoices as rules
from gateway.settlement.rules.invoices import Invoice, InvoiceSeries
from gateway.settlement.rules.lines import Line, totals_by_provider
from gateway.settlement.rules.statements import Blocker, Obstacle
from gateway.settlement.store import invoices, statements
from gateway.settlement.store.invoices import InvoiceFilter
from gateway.settlement.store.statements import Statement

OPERATOR = "the operator"  # as a blocker's subject; no provider's code has a space


async def blockers(tx: Transaction, lines: Sequence[Line]) -> list[Blocker]:
    """Say what keeps these lines from being invoiced."""
    if not lines:
        return []
    details = await invoices.tax_details(tx.conn, list({x.provider for x in lines}), tx.now)
    details = {OPERATOR: tx.settlement_settings.operator} | details
    found = []
    if lacking := {whose: missing for whose, each in details.items() if (missing := each.missing)}:
        labels = [
            Message("settlement.operator_lacks", missing=missing)
            if whose == OPERATOR
            else Message("settlement.provider_lacks", provider=whose, missing=missing)
            for whose, missing in lacking.items()
        ]
        blocker = Blocker.listing(Obstacle.TAX_DETAILS_MISSING, labels)
        found.append(replace(blocker, subjects=tuple(lacking)[: len(blocker.subjects)]))
    if since := await invoices.unknown_since(tx.conn):
        detail = Message("settlement.invoice_numbers_unknown", since=madrid(since))
        found.append(Blocker(Obstacle.INVOICE_NUMBERS_UNKNOWN, detail))
    return found


async def issue(tx: Transaction, statement: Statement, lines: Sequence[Line]) -> None:
    """Invoice each provider. Hold Lock.SETTLEMENT, and have found no `blockers`."""
    settings = tx.settlement_settings
    totals_eur, year = totals_by_provider(lines), madrid_day(tx.now).year
    details = await invoices.tax_details(tx.conn, list(totals_eur), tx.now)
    originals = await invoices.originals(tx.conn, statement.period)
    drawn = (
        rules.draw_up(code, details[code], total_eur, originals.get(code), settings.vat_percent)
        for code, total_eur in totals_eur.items()
    )
    by_number = rules.numbered(drawn, year, await invoices.last_serials(tx.conn))
    await invoices.add(tx.conn, statement, year, settings.operator, by_number)


async def search(
    gateway: Gateway, caller: Caller, page: Page, where: InvoiceFilter
) -> list[Invoice]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return await invoices.search(conn, page, where)


async def get(gateway: Gateway, caller: Caller, number: str) -> Invoice:
    """Return an invoice with its lines."""
    if not (found := await search(gateway, caller, Page(), InvoiceFilter(number=number))):
        raise scope.not_found("invoice", number)
    async with gateway.connection() as conn:
        sections = await statements.sections(conn, [found[0].statement_id], found[0].provider)
    return replace(found[0], lines=sections["lines"])


async def series(gateway: Gateway, caller: Caller) -> InvoiceSeries:
    caller.require(Role.ANALYST, Role.OPERATOR, Role.AUDITOR)
    async with gateway.read() as tx:
        return await _series(tx)


async def state_last_numbers(
    gateway: Gateway, caller: Caller, numbers: Sequence[str], reason: str
) -> InvoiceSeries:
    """Have each series go on after its number. A series that is not named stays as it is."""
    caller.require(Role.ANALYST)
    stated = rules.last_serials(numbers)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        stored = await invoices.last_serials(tx.conn, stated=False)
        for name, serial in stated.items():
            if serial < stored.get(name, 0):
                given, highest = rules.number(name, serial), rules.number(name, stored[name])
                raise InvalidError("number_not_last", name=given, last=highest)
        await invoices.state_serials(tx.conn, stated)
        last = [rules.number(*each) for each in stated.items()]
        await tx.audit(caller, "invoice_series.put", "invoice_series", numbers=last, reason=reason)
        return await _series(tx)


async def _series(tx: Transaction) -> InvoiceSeries:
    last = [rules.number(*each) for each in (await invoices.last_serials(tx.conn)).items()]
    return InvoiceSeries(last, await invoices.unknown_since(tx.conn))
