"""Payment guarantees, the payments that they block, and net positions. Capacity procedure, 14."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import InvalidError
from gateway.settlement.rules.guarantees import GuaranteeForm, Movement, MovementKind, balance_eur
from gateway.settlement.rules.lines import Line, total_eur
from gateway.settlement.rules.money import ZERO_EUR

REFUND_WORKING_DAYS = 5  # 14.3
EXECUTION_WORKING_DAYS = 2  # 14.3

Covered = tuple[str, int | None]  # a service, and its year if it has a requirement for each


@dataclass(frozen=True, slots=True)
class Balance:
    """What is left of an invoice, without VAT."""

    number: str
    period: str
    payment_on: date
    amount_eur: Decimal  # negative when the provider owes it

    @property
    def outstanding_eur(self) -> Decimal:
        return abs(self.amount_eur)


@dataclass(frozen=True, slots=True)
class Position:
    """What a provider owes on some invoices is set off against what it is owed on others."""

    unpaid: Sequence[Balance] = ()  # after payments and executions, oldest first

    @property
    def net_eur(self) -> Decimal:
        return sum((each.amount_eur for each in self.unpaid), ZERO_EUR)

    @property
    def outstanding(self) -> list[Balance]:
        """The invoices still owed, once debts and credits are set off, oldest first."""
        left_eur, found = self.net_eur, []
        for each in reversed(self.unpaid):
            if each.amount_eur * left_eur > 0:
                found.append(replace(each, amount_eur=min(each.amount_eur, left_eur, key=abs)))
                left_eur -= found[-1].amount_eur
        return found[::-1]

    @property
    def debts(self) -> list[Balance]:
        return self.outstanding if self.net_eur < 0 else []

    def debt_eur(self, period: str | None = None) -> Decimal:
        owed = (each.outstanding_eur for each in self.debts if period in (None, each.period))
        return sum(owed, ZERO_EUR)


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
class Requirement:
    """What a monthly close asks a provider to hold, in place of the last that `covers` the same."""

    year: int
    month: int
    amount_eur: Decimal
    due_on: date
    service: str
    per_year: bool  # or else a single requirement runs across years
    least_validity: date | None = None  # where it does not follow from the year
    executed_eur: Decimal = ZERO_EUR  # of the provider's guarantees, for what it covers, since then
    recovered_eur: Decimal = ZERO_EUR  # the part of that which paid the year's own invoices

    @property
    def covers(self) -> Covered:
        return self.service, self.year if self.per_year else None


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
    requirements: Sequence[Requirement] = ()  # oldest first
    deposits: Sequence[Deposit] = ()
    unpaid_by_closed_year: Mapping[int, Decimal] = field(default_factory=dict)

    def _amounts_eur(self, today: date | None = None) -> dict[Covered, Decimal]:
        """Return each amount that is required. With `today`, only what is past its deadline.

        A rise has its own deadline, and a fall counts at once. What was deposited in time and then
        executed has met its deadline. A closed year needs no more than is unpaid of its penalties.
        """
        amounts: dict[Covered, Decimal] = {}
        for each in self.requirements:
            key, met_eur = each.covers, each.executed_eur if today else each.recovered_eur
            asked_eur = max(ZERO_EUR, each.amount_eur - met_eur)
            is_due = today is None or each.due_on < today
            amounts[key] = asked_eur if is_due else min(amounts.get(key, ZERO_EUR), asked_eur)
        return {
            (service, year): min(eur, self.unpaid_by_closed_year.get(year, eur)) if year else eur
            for (service, year), eur in amounts.items()
        }

    def required_eur(self, today: date | None = None) -> Decimal:
        return sum(self._amounts_eur(today).values(), ZERO_EUR)

    def held_eur(self, today: date) -> Decimal:
        return sum((each.balance_eur for each in self.deposits if each.counts(today)), ZERO_EUR)

    def missing_eur(self, today: date) -> Decimal:
        return max(ZERO_EUR, self.required_eur() - self.held_eur(today))

    def overdue_eur(self, today: date) -> Decimal:
        return max(ZERO_EUR, self.required_eur(today) - self.held_eur(today))

    def due_on(self, today: date) -> date | None:
        """Return the first deadline that today's deposits do not meet."""
        if not self.missing_eur(today):
            return None
        held_eur, due_on = self.held_eur(today), None
        for day in sorted({each.due_on for each in self.requirements}, reverse=True):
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
        """Return how much of a deposit the requirement, and any unpaid invoices, can spare."""
        own_eur = deposit.balance_eur if deposit.counts(today) else ZERO_EUR
        needed_eur = max(self.required_eur(), debts_eur) - (self.held_eur(today) - own_eur)
        return max(ZERO_EUR, deposit.balance_eur - max(ZERO_EUR, needed_eur))

    def least_validity(self, today: date) -> date:
        """Return the day until which a bank guarantee must last.

        Unless a requirement says otherwise, it outlasts the next year of service by a month.
        """
        last = {each.covers: each for each in self.requirements}
        asking = [last[key] for key, amount in self._amounts_eur().items() if amount]
        days = [each.least_validity or date(each.year + 2, 1, 31) for each in asking]
        return max(days, default=date(today.year + 2, 1, 31))


def deposits(movements: Iterable[Movement]) -> list[Deposit]:
    """Return the deposits that these movements, oldest first, have left."""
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
    """Return, for each provider whose pay is blocked, the accounts of its group that fall short."""
    short: dict[tuple[bool, str], list[Account]] = defaultdict(list)
    for account in accounts:
        if account.overdue_eur(today):
            short[_family(account)].append(account)
    return {each.provider: short[_family(each)] for each in accounts if _family(each) in short}


def _family(account: Account) -> tuple[bool, str]:
    return account.group is not None, account.group or account.provider


def no_higher(
    today: Iterable[Line], at_close: Iterable[Line], apart: Collection[str]
) -> list[Line]:
    """Hold each unit's penalties to what the last close required, since only a close raises them.

    The concepts in `apart` have a cap of their own. Either way they go to today's provider.
    """
    ceilings = _by_unit(at_close, apart)
    lines = []
    for key, own in _by_unit(today, apart).items():
        capped = [replace(line, provider=own[-1].provider) for line in ceilings[key]]
        lines += max(own, capped, key=total_eur)
    return lines


def _by_unit(lines: Iterable[Line], apart: Collection[str]) -> dict[tuple[str, bool], list[Line]]:
    groups = defaultdict(list)
    for line in lines:
        groups[line.unit, line.concept in apart].append(line)
    return groups


def check_deposit(deposit: Movement, issuer_is_eligible: bool, least_validity: date) -> None:
    if deposit.form is GuaranteeForm.CASH:
        if deposit.valid_until:
            raise InvalidError("cash_never_expires")
    elif not (deposit.issuer and issuer_is_eligible):
        raise InvalidError("issuer_not_eligible")
    elif deposit.valid_until is None or deposit.valid_until < least_validity:
        raise InvalidError("validity_too_short", least_validity=least_validity)
