"""A provider's net position: what it owes on some invoices is set off against what it is owed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from gateway.settlement.rules.money import ZERO_EUR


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
    unpaid: Sequence[Balance] = ()  # after payments and executions, oldest first

    @property
    def net_eur(self) -> Decimal:
        return sum((each.amount_eur for each in self.unpaid), ZERO_EUR)

    @property
    def outstanding(self) -> list[Balance]:
        """What is left after setting off the oldest first: the newest of the net's own sign."""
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
