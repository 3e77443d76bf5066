"""What a contract has done, and whether that excludes it. Orden IET/2013/2013, article 11."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.indices.rules.indices import Finding, Findings, Index, Outcome
from gateway.interruptibility.settlement.rules.first_failure_penalty import FailureFigures
from gateway.orders.rules.duties import Option
from gateway.settlement.rules.statements import SettlementPeriod


class Cause(StrEnum):
    EXECUTION = "execution"
    RELAY = "relay"


@dataclass(frozen=True, slots=True)
class Failure:
    """A failed order, or a relay that did not act. Articles 11.2 and 11.4."""

    cause: Cause
    at: datetime  # when the order started, or the relay should have tripped
    order_id: int | None = None
    figures: FailureFigures | None = None  # of an order
    is_final: bool = True

    @property
    def orders(self) -> list[int]:
        return [] if self.order_id is None else [self.order_id]


class Ground(StrEnum):
    """Why a contract is excluded."""

    SECOND_FAILURE = "second_failure"
    SECOND_RELAY_FAILURE = "second_relay_failure"
    RELAY_AND_ORDER = "relay_and_order"
    INFORMATION = "information"
    LARGE_AVAILABILITY = "large_availability"
    LARGE_PERIOD_6 = "large_period_6"
    SMALL_AVAILABILITY = "small_availability"
    SMALL_PERIOD_6 = "small_period_6"


_MONTHLY = {Index.AVAILABILITY: Ground.LARGE_AVAILABILITY, Index.PERIOD_6: Ground.LARGE_PERIOD_6}
_AT_THE_END = {Index.AVAILABILITY: Ground.SMALL_AVAILABILITY, Index.PERIOD_6: Ground.SMALL_PERIOD_6}


@dataclass(frozen=True, slots=True)
class Exclusion:
    month: Period  # M2
    ground: Ground

    @property
    def message(self) -> Message:
        month = SettlementPeriod.month_of(self.month.start)
        return Message(f"settlement.excluded.{self.ground}", month=month)

    @property
    def cuts_short(self) -> bool:
        """Whether it ends the contract early. Other grounds are found only at its end."""
        return self.ground not in _AT_THE_END.values()


@dataclass(frozen=True, slots=True)
class Executed:
    """An order, for the time that it really ran."""

    order_id: int
    option: Option
    period: Period
    is_void: bool = False  # by an operator's decision


@dataclass(frozen=True, slots=True)
class InformationBreach:
    """PO 14.11, annex B.8. Only a person can find it."""

    at: datetime
    reason: str


@dataclass(frozen=True, slots=True)
class Conduct:
    contract: Contract
    findings: Findings
    executions: Sequence[Executed] = ()
    failures: Sequence[Failure] = ()  # in order of time
    breach: InformationBreach | None = None

    def without_provisional(self) -> "Conduct":
        """Keep only what may be billed: the final findings and failures."""
        months = {month: _billable(found) for month, found in self.findings.months.items()}
        return replace(
            self,
            findings=Findings(months, _billable(self.findings.delivery)),
            failures=[failure for failure in self.failures if failure.is_final],
        )

    @property
    def exclusion(self) -> Exclusion | None:
        contract = self.contract
        cut_short = first_of(
            by_failures(contract, self.failures),
            by_breach(contract, self.breach),
            by_months(self.findings.months),
        )
        at_the_end = (
            Exclusion(contract.months[-1], ground)
            for index, ground in _AT_THE_END.items()
            if index in missed(self.findings.delivery, Product.SMALL)
        )
        return cut_short or next(at_the_end, None)

    def is_out(self, month: Period) -> bool:
        """Say whether the contract has lost that month's pay by exclusion."""
        found = self.exclusion
        return found is not None and found.cuts_short and found.month <= month


def missed(findings: Iterable[Finding], product: Product) -> list[Index]:
    return [
        each.index
        for each in findings
        if each.outcome is Outcome.MISSED and each.product in (None, product)
    ]


def first_of(*found: Exclusion | None) -> Exclusion | None:
    """Return the earliest exclusion. Within a month, the first given."""
    return min(filter(None, found), key=lambda each: each.month, default=None)


def by_failures(contract: Contract, failures: Sequence[Failure]) -> Exclusion | None:
    """Return the exclusion that any second failure brings (11.2.b and 11.4.b)."""
    if not failures[1:]:
        return None
    first, second = failures[:2]
    if first.cause is not second.cause:
        ground = Ground.RELAY_AND_ORDER
    elif first.cause is Cause.RELAY:
        ground = Ground.SECOND_RELAY_FAILURE
    else:
        ground = Ground.SECOND_FAILURE
    return _in_month_of(contract, second.at, ground)


def by_breach(contract: Contract, breach: InformationBreach | None) -> Exclusion | None:
    return _in_month_of(contract, breach.at, Ground.INFORMATION) if breach else None


def by_months(months: Mapping[Period, Sequence[Finding]]) -> Exclusion | None:
    """Exclude in the second month that the large product misses a requirement (11.3.a, 11.5.a)."""
    seconds = []
    for index, ground in _MONTHLY.items():
        short = [month for month in sorted(months) if index in missed(months[month], Product.LARGE)]
        seconds += [Exclusion(month, ground) for month in short[1:2]]
    return first_of(*seconds)


def _in_month_of(contract: Contract, at: datetime, ground: Ground) -> Exclusion | None:
    return next((Exclusion(month, ground) for month in contract.months if at in month), None)


def is_billable(finding: Finding) -> bool:
    """Say whether a finding counts. Missed communications have no fiscal reading to wait for."""
    is_silent = finding.index is Index.COMMUNICATIONS and finding.outcome is Outcome.MISSED
    return finding.is_final or is_silent


def _billable(findings: Iterable[Finding]) -> list[Finding]:
    return list(filter(is_billable, findings))
