"""Qualifications as they stand: operators' ticks, and what Relevo checks by itself."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from datetime import date, datetime

from gateway.capacity.participation.rules import qualification as rules
from gateway.capacity.participation.rules.prior_guarantees import PriorGuarantee, PriorStatus
from gateway.capacity.participation.rules.qualification import Objection, Qualification
from gateway.capacity.participation.store import exits, qualifications
from gateway.capacity.participation.store import prior_guarantees as stored_guarantees
from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS
from gateway.core.working_days import madrid_day
from gateway.registry.rules.records import Membership, why_ineligible
from gateway.registry.rules.unit_history import firm_kw
from gateway.registry.store import unit_history, units
from gateway.settlement.rules.positions import Balance
from gateway.settlement.store import payments

_DEBT_YEARS = 2  # Orden TED/966/2026, article 11.r


async def views(tx: Transaction, records: Sequence[Qualification]) -> list[Row]:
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
) -> dict[str, dict[int, Objection]]:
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
    found: dict[str, dict[int, Objection]] = defaultdict(dict)
    for record in records:
        code, history = record.unit, histories.get(record.unit)
        awards = history.awards_at(record.delivery_start) if history else []
        offered_kw = firm_kw(awards) or settings.min_firm_kw
        if record.kind.is_demand and not members[code].sites:
            found[code][rules.IDENTIFIED] = Objection(Message("checklist.no_site"))
        if reasons := why_ineligible(record.kind, offered_kw, members[code], settings):
            found[code][rules.OFFER_CAPACITY] = Objection(Message.join(reasons))
        since = madrid_day(record.requested_at or tx.now).year - _DEBT_YEARS
        owed = [debt for debt in positions[record.provider].debts if debt.payment_on.year >= since]
        if objection := _arrears(priors[code, record.provider], owed, today):
            found[code][rules.GUARANTEES_AND_DEBTS] = objection
    return found


def _arrears(
    priors: Sequence[PriorGuarantee], debts: Sequence[Balance], today: date
) -> Objection | None:
    missing = [prior for prior in priors if not prior.movements]
    sentences = [Message("checklist.not_deposited", year=prior.year) for prior in missing]
    unpaid = [debt for debt in debts if debt.payment_on < today]
    sentences += [Message("checklist.unpaid", number=debt.number) for debt in unpaid]
    is_late = any(prior.status(today) is PriorStatus.OVERDUE for prior in missing)
    return Objection(Message.join(sentences), can_be_mended=not is_late) if sentences else None
