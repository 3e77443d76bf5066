"""The seam through which a service bills: its statement lines, and the guarantees behind them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from gateway.core.access import Caller
from gateway.core.context import ServicePart, Transaction
from gateway.settlement.rules.lines import Case, Line
from gateway.settlement.rules.statements import SettlementPeriod, StatementDraft


@dataclass(frozen=True, slots=True)
class Stake:
    """The penalties that one service's payment guarantees are to cover, as of a closed month."""

    lines: Sequence[Line] = ()
    validities: Mapping[str, date] = field(default_factory=dict)  # of bank guarantees, by provider


class Billing(ServicePart, ABC):
    """A service that bills nothing has none. One that needs no guarantees keeps the defaults."""

    cases: Sequence[type[Case]]  # every kind of case, in every version, that it has ever stored
    guarantees_per_year = False  # or else a single requirement runs across years
    capped_apart: Collection[str] = ()  # concepts that `no_higher` does not set against the rest

    @abstractmethod
    async def periods_served(
        self, tx: Transaction, periods: Sequence[SettlementPeriod], provider: str | None
    ) -> set[SettlementPeriod]:
        """Return the periods, among these, in which the service has something to settle."""

    @abstractmethod
    async def add_to_draft(
        self, tx: Transaction, draft: StatementDraft, period: SettlementPeriod, provider: str | None
    ) -> None:
        """Add the service's lines, blockers and warnings: with `provider`, only that one's."""

    async def on_publish(self, _tx: Transaction, _caller: Caller, _draft: StatementDraft) -> None:
        """Record what follows from a draft that is being advanced, closed or resettled."""
        return

    async def stake_at_close(
        self, _tx: Transaction, _month: SettlementPeriod, _closed: StatementDraft
    ) -> Stake:
        """Return what guarantees must cover, now that a month has been closed."""
        return Stake()

    async def stake_today(
        self, _tx: Transaction, _month: SettlementPeriod, at_close: Sequence[Line]
    ) -> Stake:
        """Work out a close's stake again by today's data, which may only lower it."""
        return Stake(at_close)


async def calculate_statement(
    tx: Transaction,
    period: SettlementPeriod,
    provider: str | None = None,
    service: str | None = None,
) -> StatementDraft:
    """Work out what a period comes to today: for everyone, or for one provider or service."""
    draft = StatementDraft()
    for billing in tx.gateway.each(Billing):
        if service in (None, billing.service):
            await billing.add_to_draft(tx, draft, period, provider)
    draft.lines.sort(key=lambda line: (line.provider, line.unit, line.concept))
    return draft
