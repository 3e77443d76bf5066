"""Offence cases: Relevo raises them from verdicts, and a person confirms or dismisses each.

A disqualification that has lost its cause is lifted. Orden TED/966/2026, article 28.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import timedelta

from gateway.capacity.participation import exits as exit_service
from gateway.capacity.participation.rules import holdings
from gateway.capacity.participation.rules import offences as rules
from gateway.capacity.participation.rules.exits import Exit, ExitKind
from gateway.capacity.participation.rules.offences import CaseStatus, Cause, Finding
from gateway.capacity.participation.rules.prior_guarantees import PriorStatus
from gateway.capacity.participation.store import auctions, exits, offences
from gateway.capacity.participation.store import prior_guarantees as stored_guarantees
from gateway.capacity.participation.store.offences import OffenceFilter
from gateway.capacity.settlement.store import failed_orders
from gateway.core.access import SYSTEM, Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import madrid_year
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.store import unit_history, versions
from gateway.registry.store.versions import Kind
from gateway.settlement.store import statements

_EVENTS_AT_ONCE = 10_000
_REST = timedelta(seconds=0.5)
_REST_RATIO = 10


async def raise_cases(gateway: Gateway) -> None:
    """Examine the verdicts revised since the last time. With no new event, it is one query."""
    async with gateway.connection() as conn:
        if not await offences.has_new_events(conn):
            return
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.OFFENCES):
            return
        if order_ids := await offences.take_verified_orders(tx.conn, _EVENTS_AT_ONCE):
            findings, case_keys = await _examine(tx, order_ids)
            for finding in findings:
                if finding.key in case_keys:
                    await offences.bear_out(tx.conn, finding)
                elif await _has_new_facts(tx, finding):
                    await _open(tx, SYSTEM, finding)
            await _remove_causes(tx, case_keys - {finding.key for finding in findings})
        await chores.finish(tx.conn, Chore.OFFENCES, tx.now, _REST, _REST_RATIO)


async def open_by_hand(
    gateway: Gateway, caller: Caller, unit: str, cause: Cause, reason: str
) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write() as tx:
        await scope.require_unit(tx, caller, unit)
        provider = await exit_service.holder(tx, unit)
        finding = Finding(None, unit, provider, cause, Message.verbatim(reason))
        return await _open(tx, caller, finding)


async def confirm(
    gateway: Gateway, caller: Caller, offence_id: int, reason: str, cause: Cause | None
) -> Row:
    """Disqualify the unit, unless it is already out of the service."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.REGISTRY, Lock.PLANNING, Lock.ORDERS) as tx:
        case = await _undecided(tx, caller, offence_id)
        case["cause"] = rules.stated_cause(Cause(case["cause"]), cause)
        case = await _decide(tx, caller, case, CaseStatus.CONFIRMED, reason)
        if case["key"] and not await _borne_out(tx, case):
            raise ConflictError("cause_removed", offence_id=offence_id)
        if await exit_service.exit_in_force(tx, case["unit"]):
            return case | {"exit": None}
        departure = await exit_service.take_out(
            tx, caller, case["unit"], ExitKind.DISQUALIFICATION, reason, offence_id
        )
        return case | {"exit": departure}


async def dismiss(gateway: Gateway, caller: Caller, offence_id: int, reason: str) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await offences.hold_watch(tx.conn)
        case = await _undecided(tx, caller, offence_id)
        if case["cause"] in rules.PROGRAMME_CAUSES:  # a further order may yet open another
            await offences.free_keys(tx.conn, [offence_id])
        return await _decide(tx, caller, case, CaseStatus.DISMISSED, reason)


async def _lift_confirmed(tx: Transaction, departure: Exit) -> list[int]:
    """Return the cases behind a disqualification, unless today's verdicts bear one of them out.

    They stay confirmed. If a cause comes back, it opens a new case.
    """
    await offences.hold_watch(tx.conn)
    cases = await offences.confirmed_since(tx.conn, departure.unit, departure.at)
    for case in cases:
        if finding := await _borne_out(tx, case):
            raise ConflictError(
                "cause_stands",
                unit=departure.unit,
                case=case["id"],
                finding=finding.detail,
                facts={"offence_id": case["id"], "cause": finding.cause, "orders": finding.orders},
            )
    ids = [case["id"] for case in cases]
    await _remove_causes(tx, [case["key"] for case in cases])
    await offences.free_keys(tx.conn, ids)
    return ids


async def get(gateway: Gateway, caller: Caller, offence_id: int) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _find(tx, caller, offence_id)


async def search(gateway: Gateway, caller: Caller, page: Page, where: OffenceFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        return await offences.search(tx.conn, page, where)


async def _examine(tx: Transaction, order_ids: Sequence[int]) -> tuple[list[Finding], set[str]]:
    """Return what these orders' verdicts show today, and the keys of the cases they bear on."""
    judged = await offences.judged(tx.conn, order_ids)
    keys = {key for o in judged for key in (o.year_key, o.programmes_key, *o.flag_keys.values())}
    case_keys = await offences.keys_with_cases(tx.conn, keys)
    findings = [finding for order in judged for finding in rules.of_flags(order, case_keys)]
    for unit, year in {
        (order.unit, order.year): None
        for order in judged
        if order.programmes_key in case_keys
        or any(c in order.flags for c in rules.PROGRAMME_CAUSES)
    }:
        of_year = await offences.judged_during(tx.conn, unit, madrid_year(year))
        findings += rules.of_programmes(of_year)
    recount = {o.year_key: o for o in judged if o.is_final_failure or o.year_key in case_keys}
    failed = {
        year: await failed_orders(tx.conn, madrid_year(year))
        for year in {order.year for order in recount.values()}
    }
    for order in recount.values():
        findings += rules.of_failures(order, failed[order.year].get(order.unit, ()))
    return findings, case_keys


async def _has_new_facts(tx: Transaction, finding: Finding) -> bool:
    """Say whether a finding with no case holds an order that no operator has decided on."""
    if finding.cause not in rules.PROGRAMME_CAUSES:
        return True
    decided = await offences.decided_orders(tx.conn, finding.unit, rules.PROGRAMME_CAUSES)
    return not decided.issuperset(finding.orders)


async def _borne_out(tx: Transaction, case: Row) -> Finding | None:
    """Examine a case's orders afresh, since `raise_cases` may be a revision behind."""
    findings, _ = await _examine(tx, case["orders"])
    return next((finding for finding in findings if finding.key == case["key"]), None)


async def _remove_causes(tx: Transaction, keys: Collection[str]) -> None:
    for offence_id in await offences.remove_causes(tx.conn, keys, tx.now):
        await tx.audit(SYSTEM, "offence.cause_removed", f"offence:{offence_id}")


async def _open(tx: Transaction, caller: Caller, finding: Finding) -> Row:
    case = await offences.add(tx.conn, finding, tx.now, caller.name)
    details = {name: case[name] for name in ("unit", "cause", "orders")}
    details["detail"] = str(finding.detail)
    await tx.audit(caller, "offence.open", f"offence:{case['id']}", **details)
    return case


async def _undecided(tx: Transaction, caller: Caller, offence_id: int) -> Row:
    case = await _find(tx, caller, offence_id)
    if case["status"] != CaseStatus.OPEN:
        status = Message(f"offence_status.{case['status']}")
        raise ConflictError("case_decided", offence_id=offence_id, status=status)
    return case


async def _decide(
    tx: Transaction, caller: Caller, case: Row, status: CaseStatus, reason: str
) -> Row:
    action = "offence.confirm" if status is CaseStatus.CONFIRMED else "offence.dismiss"
    await tx.audit(caller, action, f"offence:{case['id']}", reason=reason, cause=case["cause"])
    return await offences.decide(tx.conn, case, status, tx.now, caller.name, reason)


async def _find(tx: Transaction, caller: Caller, offence_id: int) -> Row:
    where = OffenceFilter(provider=caller.provider, id=offence_id)
    if found := await offences.search(tx.conn, Page(), where):
        return found[0]
    raise scope.not_found("offence", offence_id)


async def reinstate(gateway: Gateway, caller: Caller, unit: str, reason: str) -> Row:
    """Lift the unit's last exit, and give back its awards from the instant that it lost them."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        departure = (await exits.latest(tx.conn, [unit], tx.now)).get(unit)
        if departure is None:
            raise ConflictError("not_disqualified", unit=unit)
        if departure.kind is ExitKind.WITHDRAWAL:
            raise ConflictError("withdrawal_is_final", unit=unit, summary=departure.summary)
        cases = await _lift_confirmed(tx, departure)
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
        warnings = await _left_to_undo(tx, departure)
    unfit = unit_service.service_warnings(gateway, [each for each in today if each["firm_kw"]])
    return view | {"warnings": warnings + unfit}


async def _left_to_undo(tx: Transaction, departure: Exit) -> list[Message]:
    """Return the periods to resettle, and the executions of guarantees to reverse."""
    lost = [award.period for award in departure.lost_awards]
    warnings = [
        Message("reinstatement.resettle", period=period, unit=departure.unit)
        for period in await statements.closed_periods(tx.conn)
        if any(map(period.span.overlaps, lost))
    ]
    return warnings + [
        Message(
            "reinstatement.reverse_execution",
            guarantee=each.id,
            provider=each.provider,
            movement=each.movements[-1].id,
        )
        for each in await stored_guarantees.of_units(tx.conn, [departure.unit])
        if each.status(madrid_day(tx.now)) is PriorStatus.EXECUTED
        and any(period.end > each.service_start for period in lost)
    ]
