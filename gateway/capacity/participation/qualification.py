"""A unit's qualification: opening, requesting, checking and deciding it.

Its checklist holds operators' ticks, and what Relevo checks by itself.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import UTC, date, datetime, time

from gateway.capacity.participation.rules import qualification as rules
from gateway.capacity.participation.rules.prior_guarantees import PriorGuarantee, PriorStatus
from gateway.capacity.participation.rules.qualification import Qualification, QualificationStatus
from gateway.capacity.participation.store import exits, qualifications
from gateway.capacity.participation.store import prior_guarantees as stored_guarantees
from gateway.capacity.participation.store.qualifications import QualificationFilter
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError, NotFoundError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, MADRID, madrid, moment
from gateway.core.store import working_days
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.registry.rules.records import Membership, why_ineligible
from gateway.registry.rules.unit_history import firm_kw, require_own_time
from gateway.registry.store import unit_history, units
from gateway.settlement.rules.payment_guarantees import Balance
from gateway.settlement.store import payments

_DEBT_YEARS = 2  # Orden TED/966/2026, article 11.r


async def unqualified(tx: Transaction, codes: Sequence[str]) -> dict[str, Message]:
    """Return why each unit is not qualified. One with no record qualified outside Relevo."""
    records = await qualifications.latest(tx.conn, QualificationFilter(units=list(codes)))
    return {r.unit: reason for r in records if (reason := rules.why_unqualified(r, tx.now))}


async def search(
    gateway: Gateway,
    caller: Caller,
    page: Page,
    where: QualificationFilter,
    to_confirm: bool | None = None,
) -> list[Row]:
    """List qualifications. `to_confirm` picks by whether a deemed withdrawal awaits a person."""
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    fetched = page if to_confirm is None else replace(page, limit=2**31)
    async with gateway.read() as tx:
        records = await qualifications.latest(tx.conn, where, fetched)
        found = await _views(tx, records)
    wanted = [row for row in found if to_confirm in (None, row["withdrawal_confirmed"] is False)]
    return wanted[: page.fetch]


async def get(gateway: Gateway, caller: Caller, code: str) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _view(tx, await _find(tx, caller, code))


async def expect(
    gateway: Gateway, caller: Caller, code: str, delivery_on: date | None, cross_border: bool
) -> Row:
    """Start the count to the deadline. Until the request, doing so again corrects it."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await scope.require_unit(tx, caller, code)
        record = await _open(tx, code, delivery_on, cross_border)
        await _audit(tx, caller, "open", code, request_by=record.request_by)
        return await _view(tx, record)


async def request(
    gateway: Gateway, caller: Caller, code: str, delivery_on: date | None, cross_border: bool
) -> Row:
    """Request qualification. If an operator has opened it, that delivery and deadline hold."""
    caller.require(Role.OPERATOR, Role.PROVIDER)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await scope.require_unit(tx, caller, code)
        record = await _last(tx, code)
        if record is None or record.status is not QualificationStatus.EXPECTED:
            last, record = record, await _open(tx, code, delivery_on, cross_border)
            # A new qualification would hide the last one's deemed withdrawal.
            if (
                last
                and caller.provider
                and (await _view(tx, last))["withdrawal_confirmed"] is False
            ):
                raise ConflictError("withdrawal_pending", unit=last.unit)
        if caller.provider:  # it goes in the name of the holder at delivery, whose debts are shown
            history = await unit_history.whole(tx.conn, code)
            require_own_time(history, caller.provider, moment(max(record.delivery_start, tx.now)))
            record = replace(record, provider=caller.provider)
        rules.require_in_time(record.request_by, tx.now, gateway.settlement_settings)
        record = replace(
            record,
            status=QualificationStatus.REQUESTED,
            requested_at=tx.now,
            cross_border=record.cross_border or cross_border,
        )
        await qualifications.update(tx.conn, record)
        await _audit(tx, caller, "request", code, request_by=record.request_by)
        return await _view(tx, record)


async def tick(
    gateway: Gateway, caller: Caller, code: str, number: int, met: bool, evidence: str
) -> Row:
    """Record an operator's check of a requirement, in place of any earlier one."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        record = await _find(tx, caller, code)
        rules.require_under_review(record)
        numbers = [r.number for r in rules.checklist(record, {}, {}, tx.now) if r.needs_tick]
        if number not in numbers:
            raise InvalidError("not_for_ticking", number=number, code=code, numbers=numbers)
        given = rules.Tick(met, evidence, tx.now, caller.name)
        await qualifications.add_tick(tx.conn, record.id, number, given)
        await _audit(tx, caller, "check", code, number=number, met=met, evidence=evidence)
        return await _view(tx, record)


async def decide(
    gateway: Gateway, caller: Caller, code: str, status: QualificationStatus, reason: str | None
) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        record = await _find(tx, caller, code)
        rules.require_under_review(record)
        items = (await _view(tx, record))["requirements"]
        if status is QualificationStatus.QUALIFIED:
            rules.require_all_met(items)
        record = replace(
            record,
            status=status,
            decided_at=tx.now,
            decided_by=caller.name,
            reason=reason,
            checklist=items,
        )
        await qualifications.update(tx.conn, record)
        await _audit(tx, caller, status, code, reason=reason)
        return await _view(tx, record)


async def _open(
    tx: Transaction, code: str, delivery_on: date | None, cross_border: bool
) -> Qualification:
    """Open one for the unit's next award, or for a day before it, as for a cession."""
    history = (await unit_history.during(tx.conn, ALWAYS, [code])).get(code)
    if history is None:
        raise scope.not_found("unit", code)
    starts = [award.period.start for _, unit in history.versions for award in unit.awards]
    coming = [start for start in starts if start > tx.now]
    if delivery_on:
        coming.append(datetime.combine(delivery_on, time(), MADRID).astimezone(UTC))
    if not (start := min(coming, default=max(starts, default=None))):
        raise InvalidError("no_delivery", code=code)
    if last := await _last(tx, code):
        await _make_way(tx, last, start)
    unit = history.at(start) or history.versions[-1][1]
    last_day = rules.request_by(start, await working_days.load(tx.conn), tx.settlement_settings)
    return await qualifications.add(tx.conn, unit, cross_border, start, last_day)


async def _make_way(tx: Transaction, last: Qualification, start: datetime) -> None:
    if last.status is QualificationStatus.REQUESTED:
        raise ConflictError("already_requested", unit=last.unit)
    if last.status is QualificationStatus.EXPECTED:
        if start <= last.delivery_start or not last.missed_deadline(tx.now):
            await qualifications.remove(tx.conn, last.id)
    elif start <= last.delivery_start:
        raise ConflictError(
            "qualification_decided.for_delivery",
            unit=last.unit,
            status=last.status.message,
            delivery_start=madrid(last.delivery_start),
        )


async def _last(tx: Transaction, code: str, provider: str | None = None) -> Qualification | None:
    found = await qualifications.latest(tx.conn, QualificationFilter(provider, [code]))
    return found[0] if found else None


async def _find(tx: Transaction, caller: Caller, code: str) -> Qualification:
    if record := await _last(tx, code, caller.provider):
        return record
    await scope.require_unit(tx, caller, code)
    raise NotFoundError("unknown_qualification", code=code)


async def _view(tx: Transaction, record: Qualification) -> Row:
    return (await _views(tx, [record]))[0]


async def _audit(tx: Transaction, caller: Caller, step: str, unit: str, **details: object) -> None:
    await tx.audit(caller, f"qualification.{step}", f"unit:{unit}", **details)


async def _views(tx: Transaction, records: Sequence[Qualification]) -> list[Row]:
    undecided = [record for record in records if record.checklist is None]
    ticks = await qualifications.ticks(tx.conn, [record.id for record in undecided])
    objections = await _objections(tx, undecided)
    lost: dict[str, list[datetime]] = defaultdict(list)
    for departure in await exits.all_exits(tx.conn):
        lost[departure.unit] += [award.period.end for award in departure.lost_awards]
    shown = []
    for record in records:
        items = record.checklist or rules.checklist(
            record, ticks[record.id], objections[record.unit], tx.now
        )
        ground = rules.deemed_withdrawal(record, items, tx.now)
        has_left = any(end > record.delivery_start for end in lost[record.unit])
        shown.append(
            {field.name: getattr(record, field.name) for field in fields(record)}
            | {
                "requirements": items,
                "deemed_withdrawal": ground,
                "withdrawal_confirmed": has_left if ground else None,
            }
        )
    return shown


async def _objections(
    tx: Transaction, records: Sequence[Qualification]
) -> dict[str, dict[int, rules.Objection]]:
    """Return Relevo's objections, by unit and requirement.

    A unit with no award yet must be able to offer the minimum.
    """
    codes, today = [record.unit for record in records], madrid_day(tx.now)
    settings = tx.order_settings
    histories = await unit_history.during(tx.conn, ALWAYS, codes)
    positions = await payments.positions(tx.conn)
    priors = defaultdict(list)
    for prior in await stored_guarantees.of_units(tx.conn, codes):
        priors[prior.unit, prior.provider].append(prior)
    members: dict[str, Membership] = {}
    for start in {record.delivery_start for record in records}:
        starting = [record.unit for record in records if record.delivery_start == start]
        members |= await units.memberships(tx.conn, starting, start, settings)
    found: dict[str, dict[int, rules.Objection]] = defaultdict(dict)
    for record in records:
        code, history = record.unit, histories.get(record.unit)
        awards = history.awards_at(record.delivery_start) if history else []
        offered_kw = firm_kw(awards) or settings.min_firm_kw
        if record.kind.is_demand and not members[code].sites:
            found[code][rules.IDENTIFIED] = rules.Objection(Message("checklist.no_site"))
        if reasons := why_ineligible(record.kind, offered_kw, members[code], settings):
            found[code][rules.OFFER_CAPACITY] = rules.Objection(Message.join(reasons))
        since = madrid_day(record.requested_at or tx.now).year - _DEBT_YEARS
        owed = [debt for debt in positions[record.provider].debts if debt.payment_on.year >= since]
        if objection := _arrears(priors[code, record.provider], owed, today):
            found[code][rules.GUARANTEES_AND_DEBTS] = objection
    return found


def _arrears(
    priors: Sequence[PriorGuarantee], debts: Sequence[Balance], today: date
) -> rules.Objection | None:
    missing = [prior for prior in priors if not prior.movements]
    sentences = [Message("checklist.not_deposited", year=prior.year) for prior in missing]
    unpaid = [debt for debt in debts if debt.payment_on < today]
    sentences += [Message("checklist.unpaid", number=debt.number) for debt in unpaid]
    is_late = any(prior.status(today) is PriorStatus.OVERDUE for prior in missing)
    return (
        rules.Objection(Message.join(sentences), can_be_mended=not is_late) if sentences else None
    )
