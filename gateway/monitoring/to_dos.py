"""What waits for each role outside the running shift: decisions, deadlines and money."""

from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from datetime import timedelta
from enum import StrEnum

from gateway.capacity.participation import prior_guarantees, qualification, site_lists
from gateway.capacity.participation.prior_guarantees import PriorFilter
from gateway.capacity.participation.rules.offences import CaseStatus
from gateway.capacity.participation.rules.prior_guarantees import PriorStatus
from gateway.capacity.participation.rules.qualification import QualificationStatus
from gateway.capacity.participation.rules.site_lists import SiteListStatus
from gateway.capacity.participation.rules.transfers import MoveStatus, TransferOrCession
from gateway.capacity.participation.store import exits, offences, qualifications, transfers
from gateway.capacity.participation.store.offences import OffenceFilter
from gateway.capacity.participation.store.qualifications import QualificationFilter
from gateway.capacity.participation.store.transfers import RequestFilter
from gateway.core.access import SYSTEM, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page
from gateway.monitoring.rules.problems import Problem
from gateway.monitoring.store import situation
from gateway.orders.rules.finality import Wait
from gateway.registry.store import sites
from gateway.registry.store.sites import SiteFilter
from gateway.settlement import payment_guarantees, statements
from gateway.settlement.rules.money import ZERO_EUR

_ALL = Page(limit=10**6)
_RECENT = timedelta(days=7)  # for verdicts that are in doubt, and wait for no operator
_NEAR = timedelta(days=60)  # for deadlines that are known years ahead


class ToDo(StrEnum):
    DISTRIBUTOR = "distributor"
    VERDICT = "verdict"
    RELAY_TRIPS = "relay_trips"
    OUTAGE_CLAIM = "outage_claim"
    TO_APPROVE = "to_approve"
    NOT_AGREED = "not_agreed"
    TO_AGREE = "to_agree"
    OFFENCE = "offence"
    TO_REINSTATE = "to_reinstate"
    TO_QUALIFY = "to_qualify"
    DEEMED_WITHDRAWN = "deemed_withdrawn"
    QUALIFICATION_DUE = "qualification_due"
    SITE_LIST_DUE = "site_list_due"
    PAY_BLOCKED = "pay_blocked"
    GUARANTEE_DUE = "guarantee_due"
    PRIOR_DUE = "prior_due"
    PRIOR_TO_MOVE = "prior_to_move"
    UNPAID = "unpaid"
    CLAIMS = "claims"
    TO_ADVANCE = "to_advance"
    TO_CLOSE = "to_close"
    TO_CONFIRM = "to_confirm"
    READINGS_AWAITED = "readings_awaited"
    K_AWAITED = "k_awaited"
    SITES_UNWELL = "sites_unwell"


Found = AsyncIterator[Problem]


async def _for_everyone(gateway: Gateway) -> Found:
    async with gateway.read() as tx:
        for order in await situation.undecided(tx.conn, tx.now - _RECENT):
            yield Problem(ToDo.VERDICT, str(order["id"]), provider=order["provider"], record=order)


async def _for_operators(gateway: Gateway) -> Found:
    async with gateway.read() as tx:
        for event_id, count in Counter(n for n, _ in await situation.open_trips(tx.conn)).items():
            yield Problem(ToDo.RELAY_TRIPS, str(event_id), count=count)
        for unit, count in await situation.outage_claims(tx.conn):
            yield Problem(ToDo.OUTAGE_CLAIM, unit, count=count)
        for request in await _open_requests(tx):
            kind = ToDo.NOT_AGREED if request.awaited else ToDo.TO_APPROVE
            yield Problem(kind, request.unit, due=request.effective_at)
        for case in await offences.search(tx.conn, _ALL, OffenceFilter(status=CaseStatus.OPEN)):
            yield Problem(ToDo.OFFENCE, case["unit"])
        for left in await exits.without_cause(tx.conn):
            yield Problem(ToDo.TO_REINSTATE, left.unit)
    for record in await qualification.search(gateway, SYSTEM, _ALL, QualificationFilter()):
        if record["withdrawal_confirmed"] is False:
            yield Problem(ToDo.DEEMED_WITHDRAWN, record["unit"])
        elif record["status"] is QualificationStatus.REQUESTED and not record["deemed_withdrawal"]:
            yield Problem(ToDo.TO_QUALIFY, record["unit"], due=record["delivery_start"])


async def _for_analysts(gateway: Gateway) -> Found:
    async with gateway.read() as tx:
        accounts = await payment_guarantees.load(tx)
    for year in (accounts.today.year - 1, accounts.today.year):
        for status in await statements.of_year(gateway, SYSTEM, year):
            period, due = status.period, status.deadlines
            if status.open_claims:
                yield Problem(ToDo.CLAIMS, period, count=status.open_claims)
            if status.next_step == "close" and not status.blockers:
                yield Problem(ToDo.TO_CLOSE, period, due=due.close_by)
            elif status.next_step == "advance" and status.has_awards and not status.blockers:
                yield Problem(ToDo.TO_ADVANCE, period, due=due.advance_by)
    for problem in _of_accounts(accounts, for_staff=True):
        yield problem
    where = PriorFilter(movement_due=True)
    for prior in await prior_guarantees.search(gateway, SYSTEM, _ALL, where):
        yield Problem(ToDo.PRIOR_TO_MOVE, prior["unit"])


async def _for_metering(gateway: Gateway) -> Found:
    async with gateway.read() as tx:
        if unconfirmed := await sites.unconfirmed_codes(tx.conn, _ALL, SiteFilter()):
            yield Problem(ToDo.TO_CONFIRM, "", count=len(unconfirmed))
        waits = await situation.waits(tx.conn)
    for wait, kind in ((Wait.FISCAL_READINGS, ToDo.READINGS_AWAITED), (Wait.K, ToDo.K_AWAITED)):
        if wait in waits:
            yield Problem(kind, "", count=waits[wait])


async def _for_providers(gateway: Gateway) -> Found:
    async with gateway.read() as tx:
        accounts = await payment_guarantees.load(tx)
        for problem in _of_accounts(accounts, for_staff=False):
            yield problem
        for request in await _open_requests(tx):
            for each in request.awaited:
                yield Problem(ToDo.TO_AGREE, request.unit, provider=each, due=request.effective_at)
        for (event_id, provider), count in Counter(await situation.open_trips(tx.conn)).items():
            yield Problem(ToDo.RELAY_TRIPS, str(event_id), provider=provider, count=count)
        for case in await offences.search(tx.conn, _ALL, OffenceFilter(status=CaseStatus.OPEN)):
            yield Problem(ToDo.OFFENCE, case["unit"], provider=case["provider"])
        expected = QualificationFilter(status=QualificationStatus.EXPECTED)
        deadlines = [
            Problem(ToDo.QUALIFICATION_DUE, q.unit, provider=q.provider, due=q.request_by)
            for q in await qualifications.latest(tx.conn, expected)
        ]
    deadlines += [
        Problem(ToDo.SITE_LIST_DUE, row["unit"], provider=row["provider"], due=row["name_by"])
        for row in await site_lists.search(gateway, SYSTEM, None, SiteListStatus.DUE)
    ]
    for problem in deadlines:
        if problem.due and accounts.today <= problem.due <= accounts.today + _NEAR:
            yield problem
    for row in await prior_guarantees.search(gateway, SYSTEM, _ALL, PriorFilter()):
        if row["status"] in (PriorStatus.REQUIRED, PriorStatus.OVERDUE):
            due = Problem(ToDo.PRIOR_DUE, row["unit"], provider=row["provider"], due=row["due_on"])
            yield replace(due, amount_eur=row["amount_eur"])


def _of_accounts(accounts: payment_guarantees.Accounts, *, for_staff: bool) -> list[Problem]:
    """A provider is told of its own debts. The staff are also told of what they have yet to pay."""
    found, today = [], accounts.today
    for code, account in accounts.by_provider.items():
        position, missing_eur = accounts.positions[code], account.missing_eur(today) or None
        own = Problem(ToDo.PAY_BLOCKED, code, provider=code, amount_eur=missing_eur)
        if code in accounts.blocked:
            found.append(replace(own, is_urgent=not for_staff))
        elif missing_eur and not for_staff:
            found.append(replace(own, kind=ToDo.GUARANTEE_DUE, due=account.due_on(today)))
        can_be_paid = for_staff and code not in accounts.blocked
        owed = position.outstanding if can_be_paid else position.debts
        if late := [each for each in owed if each.payment_on < today or not for_staff]:
            eur = sum((each.outstanding_eur for each in late), ZERO_EUR)
            found.append(replace(own, kind=ToDo.UNPAID, amount_eur=eur, due=late[0].payment_on))
    return found


async def _open_requests(tx: Transaction) -> list[TransferOrCession]:
    return [
        request
        for status in (MoveStatus.AGREED, MoveStatus.REQUESTED)
        for request in await transfers.search(tx.conn, RequestFilter(status=status), tx.now)
    ]


# Each is read only while someone of its role is looking. None is for every role.
SOURCES: dict[Role | None, Callable[[Gateway], Found]] = {
    None: _for_everyone,
    Role.OPERATOR: _for_operators,
    Role.ANALYST: _for_analysts,
    Role.METERING: _for_metering,
    Role.PROVIDER: _for_providers,
}


def sources_for(role: Role) -> tuple[Role | None, ...]:
    """An admin and an auditor are told all that any of the staff are."""
    if role in SOURCES:
        return None, role
    return None, Role.OPERATOR, Role.ANALYST, Role.METERING
