"""A statement's period, its deadlines, and the order of its steps. Capacity procedure, 13.1."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import Self

from gateway.core.errors import InvalidError
from gateway.core.periods import EARLIEST, LATEST, MADRID, Period, madrid_year
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.working_days import WorkingDays, deadline_on, madrid_day

PERIOD_PATTERN = r"([0-9]{4})(?:-(0[1-9]|1[0-2]))?"

_MOST_SUBJECTS = 20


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


# What an interruptibility contract may lack. An analyst may close without it, and resettle later.
MISSING_DATA = (
    Obstacle.EXECUTIONS_UNDECIDED,
    Obstacle.OPTION_FACTORS_MISSING,
    Obstacle.PRICES_MISSING,
    Obstacle.INDICES_UNKNOWN,
)


@dataclass(frozen=True, slots=True)
class Blocker:
    code: Obstacle
    detail: str
    until: datetime | None = None
    subjects: tuple[str, ...] = ()  # such as months, orders or units; at most the first few
    more: int = 0  # subjects besides those

    @classmethod
    def listing(cls, code: Obstacle, sentence: str, subjects: Sequence[str]) -> Self:
        """The first few subjects go where the sentence has {}."""
        shown = tuple(subjects[:_MOST_SUBJECTS])
        more = len(subjects) - len(shown)
        listed = ", ".join(shown) + (f" and {more:,} more" if more else "")
        return cls(code, sentence.format(listed), subjects=shown, more=more)


@dataclass(frozen=True, slots=True, order=True)
class SettlementPeriod:
    """A month, or with `month` 0 a year."""

    year: int
    month: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(PERIOD_PATTERN, text)
        if not match or not EARLIEST.year <= int(match[1]) < LATEST.year - 1:
            raise InvalidError(
                "invalid_period", "Give a month such as 2027-01, or a year such as 2027."
            )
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
        """Those of its year."""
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
    terms: SettlementSettings,
    advanced_at: datetime | None = None,
) -> Deadlines:
    """A year has its December's. A late first advance moves the rest, so claims keep their days."""
    due = days.shift(period.last_day, terms.advance_working_day)
    start = max(due, madrid_day(advanced_at)) if advanced_at else due
    close = days.shift(start, terms.close_working_day - terms.advance_working_day)
    return Deadlines(
        deadline_on(due),
        deadline_on(days.shift(start, terms.claims_working_day - terms.advance_working_day)),
        deadline_on(close),
        days.shift(close, terms.payment_working_days),
    )
