"""The payment guarantees that a monthly close requires. Capacity procedure, 14.2; PO 14.11, 8."""

from dataclasses import replace

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.settlement import calendar, payment_guarantees
from gateway.settlement.billing import Billing, Stake
from gateway.settlement.rules.lines import Line, total_eur
from gateway.settlement.rules.payment_guarantees import Requirement, no_higher
from gateway.settlement.rules.statements import SettlementPeriod, StatementDraft
from gateway.settlement.store import guarantees, statements


async def after_close(
    tx: Transaction, caller: Caller, month: SettlementPeriod, closed: StatementDraft
) -> None:
    """Set, update or lift each requirement. A month closed after a later one changes none."""
    for billing in tx.gateway.each(Billing):
        year = month.year if billing.guarantees_per_year else None
        if month == await statements.last_closed_month(tx.conn, year):
            stake = await billing.stake_at_close(tx, month, closed)
            await require(tx, caller, billing, month, stake)


async def at_stake_today(tx: Transaction) -> list[tuple[Billing, SettlementPeriod, Stake]]:
    """Work out each last close's stake again, up to what it required.

    A closed year asks nothing of those that owe nothing for it, so a new debt has a new deadline.
    """
    accounts = (await payment_guarantees.load(tx)).by_provider.values()
    stakes = []
    for service, year in {each.covers for account in accounts for each in account.requirements}:
        billing, stake = tx.gateway.part_of(service, Billing), Stake()
        month = await statements.last_closed_month(tx.conn, year)
        assert month is not None
        owing = {a.provider for a in accounts if a.unpaid_by_closed_year.get(year or 0) != 0}
        if owing and (at_close := await guarantees.stake_at_close(tx.conn, service, month)):
            today = await billing.stake_today(tx, month, at_close)
            capped = no_higher(today.lines, at_close, billing.capped_apart)
            stake = replace(today, lines=[line for line in capped if line.provider in owing])
        stakes.append((billing, month, stake))
    return stakes


async def require(
    tx: Transaction,
    caller: Caller,
    billing: Billing,
    month: SettlementPeriod,
    stake: Stake,
    *,
    revised: bool = False,
) -> None:
    """Ask each provider for its part. A revision speaks only to those whose amount changes."""
    service, per_year = billing.service, billing.guarantees_per_year
    due_on = await calendar.days_on(tx, tx.settlement_settings.guarantee_working_days)
    before_eur = await guarantees.required_eur(tx.conn, service, month.year if per_year else None)
    at_stake: dict[str, list[Line]] = {provider: [] for provider in before_eur}
    for line in stake.lines:
        at_stake.setdefault(line.provider, []).append(line)
    requirements = {
        code: Requirement(
            month.year, month.month, eur, due_on, service, per_year, stake.validities.get(code)
        )
        for code, own in at_stake.items()
        if (eur := abs(total_eur(own))) != before_eur.get(code) or not revised
    }
    if not requirements:
        return
    await guarantees.add_requirements(tx.conn, requirements, at_stake, tx.now, revised=revised)
    totals = {"providers": len(requirements), "total_eur": abs(total_eur(stake.lines))}
    subject = f"statement:{month}"
    await tx.audit(caller, "guarantee.call", subject, service=service, **totals, due_on=due_on)
