"""A unit's withdrawal from the service: a preview of what is lost, and then its confirmation."""

from dataclasses import replace
from decimal import Decimal

from gateway.activations.issuing import digest_of
from gateway.capacity.participation import exits, prior_guarantees
from gateway.capacity.participation.rules import holdings
from gateway.capacity.participation.rules.exits import ExitKind
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, madrid, madrid_months
from gateway.registry import scope
from gateway.registry.rules.records import Award
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import unit_history
from gateway.settlement.rules.money import ZERO_EUR


async def withdraw(
    gateway: Gateway, caller: Caller, unit: str, reason: str, plan: str | None, *, dry_run: bool
) -> Row:
    """Withdraw a unit. An operator does so where the procedure takes it to have withdrawn.

    It cannot be undone, so it takes the `plan` of a dry run that showed the same losses.
    """
    caller.require(Role.PROVIDER, Role.OPERATOR)
    async with gateway.write(Lock.REGISTRY, Lock.PLANNING, Lock.ORDERS, dry_run=dry_run) as tx:
        await scope.require_unit(tx, caller, unit)
        history = await unit_history.whole(tx.conn, unit)
        lost = await _awards_to_lose(tx, caller, history)
        departure = await exits.take_out(tx, caller, unit, ExitKind.WITHDRAWAL, reason)
        guarantees_eur = await prior_guarantees.at_stake_eur(tx, unit, departure["provider"])
        # An award in force is lost from now, which is later than at the preview.
        awards = [(a.firm_kw, a.price_eur_per_mw_year, a.period.end) for a in lost]
        digest = digest_of([unit, awards, departure["cancelled_orders"], guarantees_eur])
        if not dry_run and plan is None:
            raise ConflictError("confirmation_needed", unit=unit)
        if plan not in (None, digest):
            raise ConflictError("plan_changed.withdrawal")
    return departure | {
        "lost_pay_eur": _pay_eur(history, lost),
        "lost_guarantees_eur": guarantees_eur,
        "plan": digest,
    }


async def _awards_to_lose(
    tx: Transaction, caller: Caller, history: UnitHistory
) -> tuple[Award, ...]:
    """Return the unit's awards from now on. A provider gives up only what is its own."""
    code, lost = history.code, holdings.awards_from(history, tx.now)
    if not lost:
        departure = await exits.exit_in_force(tx, code)
        why = departure.summary if departure else Message("exit.no_award")
        raise ConflictError("nothing_to_withdraw", code=code, why=why)
    for validity, unit in history.versions:
        if validity.end > tx.now and caller.provider not in (None, unit.provider):
            raise ConflictError("passes_to_another", code=code, start=madrid(validity.start))
    return lost


def _pay_eur(history: UnitHistory, awards: tuple[Award, ...]) -> Decimal:
    """Return what these awards would have earned, month by month."""
    unit = replace(history.versions[-1][1], awards=awards)
    alone = UnitHistory(history.code, [(ALWAYS, unit)])
    months = madrid_months(holdings.span(awards))
    lines = (line for month in months for line in pay_and_penalties.monthly_pay(alone, month))
    return sum((line.amount_eur for line in lines), ZERO_EUR)
