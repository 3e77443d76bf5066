"""Issuing and reading invoices, and keeping their numbers unique across a restore."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import InvalidError
from gateway.core.periods import madrid
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.settlement.rules import invoices as rules
from gateway.settlement.rules import money
from gateway.settlement.rules.money import Line
from gateway.settlement.rules.statements import Blocker, Obstacle, SettlementPeriod
from gateway.settlement.store import invoices, statements
from gateway.settlement.store.invoices import InvoiceFilter
from gateway.settlement.store.statements import Statement

OPERATOR = "the operator"  # as a blocker's subject; no provider's code has a space


async def blockers(
    tx: Transaction, lines: Sequence[Line], terms: SettlementSettings
) -> list[Blocker]:
    """Say what keeps these lines from being invoiced."""
    if not lines:
        return []
    details = await invoices.tax_details(tx.conn, list({x.provider for x in lines}), tx.now)
    lacking = {
        whose: missing
        for whose, each in ({OPERATOR: terms.operator} | details).items()
        if (missing := each.missing)
    }
    found = []
    if lacking:
        sentence = (
            "Tax details that are missing or invalid: {}. The operator's are the settings "
            "operator_name, operator_tax_id and operator_address. An admin gives a provider's "
            "with PUT /providers/CODE."
        )
        labels = [f"{whose} ({', '.join(missing)})" for whose, missing in lacking.items()]
        blocker = Blocker.listing(Obstacle.TAX_DETAILS_MISSING, sentence, labels)
        found.append(replace(blocker, subjects=tuple(lacking)[: len(blocker.subjects)]))
    if since := await invoices.unknown_since(tx.conn):
        detail = (
            f"This database was restored from a backup of {madrid(since)}, and does not know of "
            f"later invoices. State the last numbers issued, with PUT /invoice-series."
        )
        found.append(Blocker(Obstacle.INVOICE_NUMBERS_UNKNOWN, detail))
    return found


async def issue(
    tx: Transaction, statement: Statement, lines: Sequence[Line], terms: SettlementSettings
) -> None:
    """Issue one to each provider. Hold Lock.SETTLEMENT, and have found no `blockers`."""
    totals_eur, year = money.totals_by_provider(lines), madrid_day(tx.now).year
    details = await invoices.tax_details(tx.conn, list(totals_eur), tx.now)
    originals = await invoices.originals(tx.conn, statement.period)
    drawn = (
        rules.draw_up(code, details[code], total_eur, originals.get(code), terms.vat_percent)
        for code, total_eur in totals_eur.items()
    )
    by_number = rules.numbered(drawn, year, await invoices.last_serials(tx.conn))
    await invoices.add(tx.conn, statement, year, terms.operator, by_number)


async def search(gateway: Gateway, caller: Caller, page: Page, where: InvoiceFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return list(map(_view, await invoices.search(conn, page, where)))


async def get(gateway: Gateway, caller: Caller, number: str) -> Row:
    found = await search(gateway, caller, Page(), InvoiceFilter(number=number))
    if not found:
        raise scope.not_found("invoice", number)
    async with gateway.connection() as conn:
        sections = await statements.sections(conn, [found[0]["statement_id"]], found[0]["provider"])
    return found[0] | {"lines": sections["lines"]}


async def series(gateway: Gateway, caller: Caller) -> Row:
    caller.require(Role.ANALYST, Role.OPERATOR, Role.AUDITOR)
    async with gateway.read() as tx:
        return await _series(tx)


async def state_last_numbers(
    gateway: Gateway, caller: Caller, numbers: Sequence[str], reason: str
) -> Row:
    """Each series goes on after its number. A series that is not named stays as it is."""
    caller.require(Role.ANALYST)
    stated = rules.last_serials(numbers)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        stored = await invoices.last_serials(tx.conn, stated=False)
        for name, serial in stated.items():
            if serial < stored.get(name, 0):
                raise InvalidError(
                    "number_not_last",
                    f"{rules.number(name, serial)} is not the last of its series: "
                    f"{rules.number(name, stored[name])} is on record. Give that or a later one.",
                )
        await invoices.state_serials(tx.conn, stated)
        last = [rules.number(*each) for each in stated.items()]
        await tx.audit(caller, "invoice_series.put", "invoice_series", numbers=last, reason=reason)
        return await _series(tx)


async def _series(tx: Transaction) -> Row:
    last = await invoices.last_serials(tx.conn)
    return {
        "last_numbers": [rules.number(*each) for each in last.items()],
        "unknown_since": await invoices.unknown_since(tx.conn),
    }


def _view(invoice: Row) -> Row:
    return invoice | {
        "legal_wording": rules.legal_wording(invoice["kind"], invoice["corrects"]),
        "operation_on": SettlementPeriod.parse(invoice["period"]).last_day,
    }
