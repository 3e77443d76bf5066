"""A statement, and where its period stands, as a reader is shown them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.core.messages import Message
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.statements import Blocker, Deadlines, Stage


@dataclass(frozen=True, slots=True, kw_only=True)
class Version:
    status: Stage
    total_eur: Decimal
    version: int = 0  # until it is published
    published_at: datetime | None = None
    published_by: str | None = None
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class ProviderTotal:
    provider: str
    total_eur: Decimal


@dataclass(frozen=True, slots=True)
class StatementView(Version):
    period: str
    start: datetime
    end: datetime
    deadlines: Deadlines
    digest: str  # of who is billed how much, and for what
    providers: Sequence[ProviderTotal]
    lines: Sequence[Line]
    accrued: Sequence[Line]
    exposure: Sequence[Line]
    withheld: Sequence[str] = ()
    warnings: Sequence[Message] = ()
    dry_run: bool = False


@dataclass(frozen=True, slots=True)
class PeriodStatus:
    period: str
    status: Stage
    deadlines: Deadlines
    next_step: str | None
    has_awards: bool  # or whatever else a service settles
    overdue: bool
    open_claims: int
    blockers: list[Blocker]
    versions: list[Version]
    billed_eur: Decimal | None


@dataclass(frozen=True, slots=True)
class Review:
    """A period as one snapshot shows it. A version asked for by number is not compared."""

    period_status: PeriodStatus
    shown: StatementView
    today: StatementView | None = None  # what an advance or a close would publish
    difference: StatementView | None = None  # from the advance, or all that was billed, to `today`
    obstacles: Sequence[Blocker] = ()  # to billing, besides the calendar's
    advance_is_stale: bool = False  # in any section, billed or not
