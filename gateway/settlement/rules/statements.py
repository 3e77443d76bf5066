"""A statement's period, deadlines and draft, and what blocks it. Capacity procedure, 13.1."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import Any, Self

from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST, MADRID, Period, madrid_year
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.working_days import WorkingDays, deadline_on, madrid_day
from gateway.settlement.rules.lines import Line

PERIOD_PATTERN = r"([0-9]{4})(?:-(0[1-9]|1[0-2]))?"

_MOST_SUBJECTS = 20

Sections = Mapping[str, Sequence[Line]]  # lines, accrued and exposure


class Stage(StrEnum):
    DRAFT = "draft"  # computed from today's data, and never stored
    ADVANCE = "advance"
    CLOSED = "closed"
    RESETTLEMENT = "resettlement"


class Obstacle(StrEnum):
    """Why a step cannot be taken. Each is also the code of its refusal."""

    PERIOD_NOT_ENDED = "period_not_ended"
    NO_ADVANCE = "no_advance"
    CLAIMS_OPEN = "claims_open"
    MONTHS_NOT_CLOSED = "months_not_closed"
    MONTHS_NOT_RESETTLED = "months_not_resettled"
    VERDICTS_NOT_FINAL = "verdicts_not_final"
    AVAILABILITY_NOT_FINAL = "availability_not_final"
    EXECUTIONS_UNDECIDED = "executions_undecided"
    OPTION_FACTORS_MISSING = "option_factors_missing"
    PRICES_MISSING = "prices_missing"
    INDICES_UNKNOWN = "indices_unknown"
    TAX_DETAILS_MISSING = "tax_details_missing"
    INVOICE_NUMBERS_UNKNOWN = "invoice_numbers_unknown"


# What a month may lack. An analyst may close without it, and resettle later.
MISSING_DATA = (
    Obstacle.EXECUTIONS_UNDECIDED,
    Obstacle.OPTION_FACTORS_MISSING,
    Obstacle.PRICES_MISSING,
    Obstacle.INDICES_UNKNOWN,
)


@dataclass(frozen=True, slots=True)
class Blocker:
    code: Obstacle
    detail: Message
    until: datetime | None = None
    subjects: tuple[str, ...] = ()  # such as months, orders or units; at most the first few
    more: int = 0  # subjects besides those

    @classmethod
    def listing(cls, code: Obstacle, subjects: Sequence[object], **arguments: object) -> Self:
        """Word the obstacle's own message, which lists the first few subjects."""
        shown, more = subjects[:_MOST_SUBJECTS], max(0, len(subjects) - _MOST_SUBJECTS)
        listed = Message("settlement.and_more", first=shown, more=more) if more else shown
        detail = Message(f"settlement.blocker.{code}", subjects=listed, **arguments)
        return cls(code, detail, subjects=tuple(map(str, shown)), more=more)


@dataclass(slots=True)
class StatementDraft:
    """What a month or a year comes to by today's data. Each service adds its part."""

    lines: list[Line] = field(default_factory=list)
    accrued: list[Line] = field(default_factory=list)  # owed, and to be billed with the year
    exposure: list[Line] = field(default_factory=list)  # owed if what is provisional stands
    blockers: list[Blocker] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)  # units whose lines a provider may not see
    gathered: dict[str, Any] = field(default_factory=dict)  # by service: what is slow to load again

    @property
    def sections(self) -> Sections:
        return {"lines": self.lines, "accrued": self.accrued, "exposure": self.exposure}

    def block(self, code: Obstacle, subjects: Sequence[object], **arguments: object) -> None:
        """Keep the statement from being billed, if there are any such subjects."""
        if subjects:
            self.blockers.append(Blocker.listing(code, subjects, **arguments))


@dataclass(frozen=True, slots=True, order=True)
class SettlementPeriod:
    """A month, or with `month` 0 a year."""

    year: int
    month: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(PERIOD_PATTERN, text)
        if not match or not EARLIEST.year <= int(match[1]) < LATEST.year - 1:
            raise InvalidError("invalid_period.month_or_year")
        return cls(int(match[1]), int(match[2] or 0))

    @classmethod
    def month_of(cls, instant: datetime) -> Self:
        day = madrid_day(instant)
        return cls(day.year, day.month)

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02}" if self.month else str(self.year)

    @property
    def span(self) -> Period:
        if not self.month:
            return madrid_year(self.year)
        following = (self.year + self.month // 12, self.month % 12 + 1)
        return Period(
            datetime(self.year, self.month, 1, tzinfo=MADRID),
            datetime(*following, 1, tzinfo=MADRID),
        )

    @property
    def last_day(self) -> date:
        return madrid_day(self.span.end) - timedelta(days=1)

    @property
    def months(self) -> list["SettlementPeriod"]:
        """The twelve months of its year."""
        return [SettlementPeriod(self.year, month) for month in range(1, 13)]


@dataclass(frozen=True, slots=True)
class Deadlines:
    advance_by: datetime
    claims_until: datetime
    close_by: datetime
    payment_on: date


def deadlines(
    period: SettlementPeriod,
    days: WorkingDays,
    settings: SettlementSettings,
    advanced_at: datetime | None = None,
) -> Deadlines:
    """Work out a period's deadlines. A year has its December's.

    A late first advance moves the rest, so that claims keep their days.
    """
    due = days.shift(period.last_day, settings.advance_working_day)
    start = max(due, madrid_day(advanced_at)) if advanced_at else due
    close = days.shift(start, settings.close_working_day - settings.advance_working_day)
    return Deadlines(
        deadline_on(due),
        deadline_on(days.shift(start, settings.claims_working_day - settings.advance_working_day)),
        deadline_on(close),
        days.shift(close, settings.payment_working_days),
    )
