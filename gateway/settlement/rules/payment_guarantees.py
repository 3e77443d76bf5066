"""The guarantees that cover penalties, and the payments that they block. Capacity procedure, 14."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import InvalidError
from gateway.core.periods import Period
from gateway.demand_service import Service
from gateway.registry.rules.unit_history import UnitHistory
from gateway.settlement.rules.guarantees import GuaranteeForm, Movement, MovementKind, balance_eur
from gateway.settlement.rules.money import ZERO_EUR, Concept, Line, total_eur
from gateway.settlement.rules.statements import SettlementPeriod

FEWEST_STRESS_MONTHS = 2  # 14.2.1
REFUND_WORKING_DAYS = 5  # 14.3
EXECUTION_WORKING_DAYS = 2  # 14.3


class CoverStatus(StrEnum):
    NOT_REQUIRED = "not_required"
    COVERED = "covered"
    AWAITED = "awaited"  # not covered, and still in time
    SHORT = "short"


class PaymentStatus(StrEnum):
    DUE = "due"
    BLOCKED = "blocked"
    PAID = "paid"


@dataclass(frozen=True, slots=True)
class GuaranteeCall:
    """What a monthly close asks, in place of what the last one asked for the same object."""

    year: int
    month: int
    amount_eur: Decimal
    due_on: date
    service: Service = Service.CAPACITY
    least_validity: date | None = None  # where it does not follow from the year
    executed_eur: Decimal = ZERO_EUR  # of the provider's guarantees, for its object, since then
    recovered_eur: Decimal = ZERO_EUR  # the part of that which paid the year's own invoices

    @property
    def capacity_year(self) -> int | None:
        """Its object. Interruptibility has a single requirement, which runs across years."""
        return self.year if self.service is Service.CAPACITY else None


@dataclass(frozen=True, slots=True)
class Deposit:
    made: Movement
    balance_eur: Decimal
    replace_by: date | None = None

    def is_valid(self, today: date) -> bool:
        return self.made.valid_until is None or today <= self.made.valid_until

    def counts(self, today: date) -> bool:
        return self.is_valid(today) and (self.replace_by is None or today <= self.replace_by)


@dataclass(frozen=True, slots=True)
class Account:
    """One provider's payment guarantees."""

    provider: str
    group: str | None = None
    calls: Sequence[GuaranteeCall] = ()  # oldest first
    deposits: Sequence[Deposit] = ()
    unpaid_by_closed_year: Mapping[int, Decimal] = field(default_factory=dict)

    def by_year_eur(self, today: date | None = None) -> dict[int | None, Decimal]:
        """What is required, by `capacity_year`. With `today`, only what is past its deadline.

        A rise has its own deadline, and a fall counts at once. What was deposited in time and then
        executed has met its deadline. A closed year needs no more than is unpaid of its penalties.
        """
        amounts: dict[int | None, Decimal] = {}
        for call in self.calls:
            year, met_eur = call.capacity_year, call.executed_eur if today else call.recovered_eur
            asked_eur = max(ZERO_EUR, call.amount_eur - met_eur)
            is_due = today is None or call.due_on < today
            amounts[year] = asked_eur if is_due else min(amounts.get(year, ZERO_EUR), asked_eur)
        return {
            year: min(amount, self.unpaid_by_closed_year.get(year, amount)) if year else amount
            for year, amount in amounts.items()
        }

    def required_eur(self, today: date | None = None) -> Decimal:
        return sum(self.by_year_eur(today).values(), ZERO_EUR)

    def held_eur(self, today: date) -> Decimal:
        return sum((each.balance_eur for each in self.deposits if each.counts(today)), ZERO_EUR)

    def missing_eur(self, today: date) -> Decimal:
        return max(ZERO_EUR, self.required_eur() - self.held_eur(today))

    def overdue_eur(self, today: date) -> Decimal:
        return max(ZERO_EUR, self.required_eur(today) - self.held_eur(today))

    def due_on(self, today: date) -> date | None:
        """The first deadline that today's deposits do not meet."""
        if not self.missing_eur(today):
            return None
        held_eur, due_on = self.held_eur(today), None
        for day in sorted({call.due_on for call in self.calls}, reverse=True):
            if self.required_eur(day + timedelta(days=1)) <= held_eur:
                break
            due_on = day
        return due_on

    def status(self, today: date) -> CoverStatus:
        if not self.required_eur():
            return CoverStatus.NOT_REQUIRED
        if not self.missing_eur(today):
            return CoverStatus.COVERED
        return CoverStatus.SHORT if self.overdue_eur(today) else CoverStatus.AWAITED

    def releasable_eur(self, deposit: Deposit, debts_eur: Decimal, today: date) -> Decimal:
        """What the requirement, or the provider's unpaid invoices, can spare of a deposit."""
        own_eur = deposit.balance_eur if deposit.counts(today) else ZERO_EUR
        needed_eur = max(self.required_eur(), debts_eur) - (self.held_eur(today) - own_eur)
        return max(ZERO_EUR, deposit.balance_eur - max(ZERO_EUR, needed_eur))

    def least_validity(self, today: date) -> date:
        """For capacity, a bank guarantee outlasts the next year of service by a month."""
        last = {call.capacity_year: call for call in self.calls}
        asking = [last[year] for year, amount in self.by_year_eur().items() if amount]
        days = [call.least_validity or date(call.year + 2, 1, 31) for call in asking]
        return max(days, default=date(today.year + 2, 1, 31))


def deposits(movements: Iterable[Movement]) -> list[Deposit]:
    """Take movements oldest first."""
    by_deposit: dict[int, list[Movement]] = defaultdict(list)
    for movement in movements:
        by_deposit[movement.deposit_id or movement.id].append(movement)
    return [
        Deposit(
            moves[0],
            balance_eur(moves),
            next((m.due_on for m in moves if m.kind is MovementKind.REPLACEMENT_DEMAND), None),
        )
        for moves in by_deposit.values()
    ]


def blocked_by(accounts: Sequence[Account], today: date) -> dict[str, list[Account]]:
    """For each provider whose pay is blocked, the accounts of its group that fall short."""
    short: dict[tuple[bool, str], list[Account]] = defaultdict(list)
    for account in accounts:
        if account.overdue_eur(today):
            short[_family(account)].append(account)
    return {each.provider: short[_family(each)] for each in accounts if _family(each) in short}


def _family(account: Account) -> tuple[bool, str]:
    return account.group is not None, account.group or account.provider


def no_higher(today: Iterable[Line], called: Iterable[Line]) -> list[Line]:
    """Hold each unit's penalties to what the last close called for, since only a close raises them.

    Either way they go to today's provider.
    """
    ceilings = _by_stake(called)
    lines = []
    for key, own in _by_stake(today).items():
        capped = [replace(line, provider=own[-1].provider) for line in ceilings[key]]
        lines += max(own, capped, key=total_eur)
    return lines


def _by_stake(lines: Iterable[Line]) -> dict[tuple[str, bool], list[Line]]:
    """Group lines by unit, with its availability apart from its failures."""
    groups = defaultdict(list)
    for line in lines:
        groups[line.unit, line.concept == Concept.AVAILABILITY].append(line)
    return groups


def stress_months(stress: Sequence[Period], closed: SettlementPeriod) -> list[Period]:
    """For each month of the year up to the closed one, from its first stress hour to its last."""
    spans = [month.span for month in closed.months[: closed.month]]
    return [
        Period(inside[0].start, inside[-1].end)
        for span in spans
        if (inside := [shared for period in stress if (shared := period.intersection(span))])
    ]


def has_served_enough(unit: UnitHistory, months: Sequence[Period]) -> bool:
    """Whether its availability can call for a guarantee yet."""
    served = 0
    for month in months:
        served += any(unit.awards_during(month))
        if served == FEWEST_STRESS_MONTHS:
            return True
    return False


def check_deposit(deposit: Movement, issuer_is_eligible: bool, least_validity: date) -> None:
    if deposit.form is GuaranteeForm.CASH:
        if deposit.valid_until:
            raise InvalidError("cash_never_expires", "Cash has no valid_until. Leave it out.")
    elif not (deposit.issuer and issuer_is_eligible):
        raise InvalidError(
            "issuer_not_eligible",
            "Name the issuer, and confirm with issuer_is_eligible that it is outside the "
            "provider's group and rated investment grade, no lower than Spain.",
        )
    elif deposit.valid_until is None or deposit.valid_until < least_validity:
        raise InvalidError(
            "validity_too_short",
            f"Give a valid_until of {least_validity} or later, to outlast the service it covers.",
        )
