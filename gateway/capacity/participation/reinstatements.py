"""Lifting a disqualification that has lost its cause. Orden TED/966/2026, article 28."""

from gateway.capacity.participation import exits as exit_service
from gateway.capacity.participation import offences
from gateway.capacity.participation.rules import holdings
from gateway.capacity.participation.rules.exits import Exit, ExitKind
from gateway.capacity.participation.rules.prior_guarantees import PriorStatus
from gateway.capacity.participation.store import auctions, exits
from gateway.capacity.participation.store import prior_guarantees as stored_guarantees
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.store import unit_history, versions
from gateway.registry.store.versions import Kind
from gateway.settlement.store import statements


async def reinstate(gateway: Gateway, caller: Caller, unit: str, reason: str) -> Row:
    """Lift the unit's last exit, and give back its awards from the instant that it lost them."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        departure = await _disqualification(tx, unit)
        cases = await offences.lift_confirmed(tx, departure)
        history = await unit_history.whole(tx.conn, unit)
        await unit_service.rewrite(
            tx, holdings.restored(history, departure.at, departure.lost_awards)
        )
        provider = await exit_service.holder(tx, unit)
        departure = await exits.reinstate(tx.conn, departure, provider, tx.now, reason, caller.name)
        view = exit_service.view_of(tx, departure, await auctions.search(tx.conn))
        details = {"exit_id": departure.id, "offences": cases, "awards": view["lost_awards"]}
        await tx.audit(caller, "unit.reinstate", f"unit:{unit}", reason=reason, **details)
        rows = list((await versions.valid_at(tx.conn, Kind.UNIT, [unit], tx.now)).values())
        today = await unit_service.describe(tx, rows, tx.now)
        warnings = await _periods_to_resettle(tx, departure) + await _executions_to_reverse(
            tx, departure
        )
    unfit = unit_service.service_warnings(gateway, [each for each in today if each["firm_kw"]])
    return view | {"warnings": warnings + unfit}


async def _disqualification(tx: Transaction, unit: str) -> Exit:
    departure = (await exits.latest(tx.conn, [unit], tx.now)).get(unit)
    if departure is None:
        raise ConflictError("not_disqualified", unit=unit)
    if departure.kind is ExitKind.WITHDRAWAL:
        raise ConflictError("withdrawal_is_final", unit=unit, summary=departure.summary)
    return departure


async def _periods_to_resettle(tx: Transaction, departure: Exit) -> list[Message]:
    return [
        Message("reinstatement.resettle", period=period, unit=departure.unit)
        for period in await statements.closed_periods(tx.conn)
        if any(award.period.overlaps(period.span) for award in departure.lost_awards)
    ]


async def _executions_to_reverse(tx: Transaction, departure: Exit) -> list[Message]:
    return [
        Message(
            "reinstatement.reverse_execution",
            guarantee=each.id,
            provider=each.provider,
            movement=each.movements[-1].id,
        )
        for each in await stored_guarantees.of_units(tx.conn, [departure.unit])
        if each.status(madrid_day(tx.now)) is PriorStatus.EXECUTED
        and any(award.period.end > each.service_start for award in departure.lost_awards)
    ]
