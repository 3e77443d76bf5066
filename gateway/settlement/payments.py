"""Paying invoices, which guarantees may block or stand in for. Capacity procedure, 14.4."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS
from gateway.core.working_days import madrid_day
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.events.store.alarms import AlarmFilter
from gateway.registry import scope
from gateway.settlement import calendar, guarantee_ledger, payment_guarantees, statements
from gateway.settlement.rules.guarantees import Movement, MovementKind, require_past
from gateway.settlement.rules.lines import total_eur
from gateway.settlement.rules.payment_guarantees import EXECUTION_WORKING_DAYS, PaymentStatus
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store import payments
from gateway.settlement.store.payments import PaymentFilter


async def search(gateway: Gateway, caller: Caller, page: Page, where: PaymentFilter) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _search(tx, caller, page, where)


async def get(gateway: Gateway, caller: Caller, number: str) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _find(tx, caller, number)


async def record(
    gateway: Gateway,
    caller: Caller,
    number: str,
    paid_on: date | None,
    reference: str | None,
    amount_eur: Decimal | None,
) -> Row:
    """Record a payment by either side: by default, of all that is outstanding.

    An amount may be a part of that, or include what was set off, which then is no longer.
    """
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        invoice, today = await _find(tx, caller, number), madrid_day(tx.now)
        amount_eur = amount_eur or _require_outstanding(invoice)
        if amount_eur > (unpaid_eur := invoice["unpaid_eur"]):
            raise InvalidError(
                "more_than_unpaid", amount_eur=amount_eur, unpaid_eur=unpaid_eur, number=number
            )
        if invoice["shortfalls"]:  # which bar paying what is set off too
            causes = [Message("settlement.lacks_guarantee", **x) for x in invoice["shortfalls"]]
            raise ConflictError("payment_blocked", number=number, causes=causes)
        paid_on, issued_on = paid_on or today, madrid_day(invoice["issued_at"])
        require_past("paid_on", paid_on, today)
        if paid_on < issued_on:
            raise InvalidError("paid_before_issue", paid_on=paid_on, issued_on=issued_on)
        last = invoice["last_paid_eur"], invoice["paid_on"], invoice["reference"]
        if last == (amount_eur, paid_on, reference):
            raise ConflictError("already_recorded.payment", number=number)
        await payments.add(
            tx.conn, invoice["id"], amount_eur, paid_on, reference, tx.now, caller.name
        )
        await tx.audit(
            caller, "invoice.pay", f"invoice:{number}", amount_eur=amount_eur, paid_on=paid_on
        )
        return await _find(tx, caller, number)


async def reverse(gateway: Gateway, caller: Caller, number: str, reason: str) -> Row:
    """Take back an invoice's last payment, which was recorded by mistake."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        invoice = await _find(tx, caller, number)
        amount_eur = await payments.reverse_last(tx.conn, invoice["id"], tx.now, caller.name)
        if not amount_eur:
            raise ConflictError("not_paid", number=number)
        details = {"amount_eur": amount_eur, "reason": reason}
        await tx.audit(caller, "invoice.reverse_payment", f"invoice:{number}", **details)
        return await _find(tx, caller, number)


async def execute(gateway: Gateway, caller: Caller, number: str, reason: str | None) -> Row:
    """Take what a provider has failed to pay out of its deposits, oldest first."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        invoice, today = await _find(tx, caller, number), madrid_day(tx.now)
        provider, owed_eur = invoice["provider"], _require_outstanding(invoice)
        if invoice["total_eur"] > 0:
            raise ConflictError("not_a_debt", number=number, provider=provider)
        if not invoice["overdue"]:
            day, facts = invoice["payment_on"], {"deadline": str(invoice["payment_on"])}
            raise ConflictError(
                "not_overdue", provider=provider, number=number, payment_on=day, facts=facts
            )
        await _require_no_refund_due(tx, invoice)
        account = (await payment_guarantees.load(tx)).by_provider[provider]
        usable = [each for each in account.deposits if each.balance_eur and each.is_valid(today)]
        if not usable:
            raise ConflictError("nothing_held.provider", provider=provider)
        execution = Movement(
            MovementKind.EXECUTION,
            provider,
            invoice_id=invoice["id"],
            due_on=await calendar.days_on(tx, EXECUTION_WORKING_DAYS),
            reason=reason,
        )
        for held in usable:
            if taken_eur := min(owed_eur, held.balance_eur):
                part = replace(execution, amount_eur=taken_eur, deposit_id=held.made.id)
                await guarantee_ledger.record(tx, caller, part)
                owed_eur -= taken_eur
        return await _find(tx, caller, number)


async def _require_no_refund_due(tx: Transaction, invoice: Row) -> None:
    """Refuse if the invoice's period, and others known to have changed, now owe the provider."""
    due = AlarmFilter(ALWAYS, active=True, kind=AlarmKind.RESETTLEMENT_DUE)
    changed = {alarm["data"]["period"] for alarm in await alarms.search(tx.conn, Page(), due)}
    provider, owed = invoice["provider"], {}
    for period in sorted(changed | {invoice["period"]}):
        lines = await statements.to_resettle(tx, SettlementPeriod.parse(period))
        owed[period] = total_eur(line for line in lines if line.provider == provider)
    if (refund_eur := sum(owed.values())) > 0:
        periods = [period for period, eur in owed.items() if eur]
        raise ConflictError("resettlement_due", provider=provider, eur=refund_eur, periods=periods)


async def _search(tx: Transaction, caller: Caller, page: Page, where: PaymentFilter) -> list[Row]:
    accounts = await payment_guarantees.load(tx)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    outstanding = [each for own in accounts.positions.values() for each in own.outstanding]
    found = await payments.search(tx.conn, page, where, outstanding, list(accounts.blocked))
    for row in found:
        is_owed = row["total_eur"] > 0 and row["unpaid_eur"]
        row["shortfalls"] = accounts.blocks(caller, row["provider"]) if is_owed else []
        row["blocked_by"] = row["shortfalls"] if row["status"] == PaymentStatus.BLOCKED else []
        row["overdue"] = row["status"] == PaymentStatus.DUE and row["payment_on"] < accounts.today
    return found


async def _find(tx: Transaction, caller: Caller, number: str) -> Row:
    if found := await _search(tx, caller, Page(), PaymentFilter(number=number)):
        return found[0]
    raise scope.not_found("invoice", number)


def _require_outstanding(invoice: Row) -> Decimal:
    outstanding_eur: Decimal = invoice["outstanding_eur"]
    if not outstanding_eur:
        how = "set_off" if invoice["set_off_eur"] else "in_full"
        raise ConflictError(f"already_paid.{how}", number=invoice["number"])
    return outstanding_eur
