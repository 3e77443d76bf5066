"""Who may be tested, and which attempt a test is. Capacity procedure, 12.4."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum

from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MADRID, Period, madrid, madrid_year
from gateway.core.settlement_settings import SettlementSettings
from gateway.orders.rules.verification import Verdict
from gateway.registry.rules.records import Unit, UnitKind

_WATCHED_MONTHS = 5  # demand that is not activated in these may be tested


class Output(StrEnum):
    """What the records say of a generating unit's month."""

    NONE = "none"
    SOME = "some"
    UNKNOWN = "unknown"


class Grounds(StrEnum):
    """Why a unit may be tested (the first three), or why not."""

    NOT_ACTIVATED = "not_activated"
    NO_OUTPUT = "no_output"
    REPEAT = "repeat"
    TOO_EARLY = "too_early"
    ACTIVATED = "activated"
    PRODUCED = "produced"
    OUTPUT_UNKNOWN = "output_unknown"
    UNDER_TEST = "under_test"
    PASSED = "passed"
    NO_ATTEMPTS_LEFT = "no_attempts_left"
    NO_AWARD = "no_award"
    NEVER_TESTED = "never_tested"


@dataclass(frozen=True, slots=True)
class Attempt:
    """One test: a unit's orders in one activation, however many shifts it has."""

    id: int  # of its first order
    activation_id: int
    start: datetime
    outcome: Verdict


@dataclass(frozen=True, slots=True)
class Record:
    """What a unit has done."""

    attempts: Sequence[Attempt] = ()  # in order of start
    activated: bool = False  # in the `watched_months`
    output: Mapping[Period, Output] = field(default_factory=dict)  # by month; absent is unknown


@dataclass(frozen=True, slots=True)
class Candidacy:
    grounds: Grounds
    detail: Message
    attempt: int | None  # the number that its next test would have
    parameters: OrderSettings  # of that test's order

    @property
    def is_due(self) -> bool:
        return self.grounds in (Grounds.NOT_ACTIVATED, Grounds.NO_OUTPUT, Grounds.REPEAT)


def parameters_for(
    unit: Unit, parameters: OrderSettings, terms: SettlementSettings
) -> OrderSettings:
    """The rules of a unit's test: they differ from an activation's in notice and duration."""
    if unit.kind is UnitKind.STORAGE:
        return replace(parameters, min_duration_minutes=terms.storage_test_minutes)
    if unit.kind is not UnitKind.THERMAL:
        return parameters
    notice = parameters.notice_minutes if unit.startup_minutes is None else unit.startup_minutes
    return replace(
        parameters, notice_minutes=notice, min_duration_minutes=terms.thermal_test_minutes
    )


def year_of(instant: datetime) -> int:
    return instant.astimezone(MADRID).year


def watched_months(year: int) -> Period:
    return Period(_month(year, 0).start, _month(year, _WATCHED_MONTHS).start)


def idle_months(kind: UnitKind, terms: SettlementSettings) -> int:
    return terms.thermal_idle_months if kind is UnitKind.THERMAL else terms.storage_idle_months


def ended_months(year: int, now: datetime, before: int) -> list[Period]:
    """The year's months that are over, with so many from before it."""
    return [month for n in range(-before, 12) if (month := _month(year, n)).end <= now]


def numbered(attempts: Iterable[Attempt]) -> dict[int, int]:
    """Number one unit's tests, by id. A failure opens a series; a pass or the year's end closes it.

    A void test has no number.
    """
    numbers: dict[int, int] = {}
    year, used = None, 0
    for attempt in attempts:
        if attempt.outcome is Verdict.VOID:
            continue
        if year_of(attempt.start) != year:
            year, used = year_of(attempt.start), 0
        numbers[attempt.id] = used + 1
        if attempt.outcome is Verdict.PASSED:
            used = 0
        elif used or attempt.outcome is Verdict.FAILED:
            used += 1
    return numbers


def assess(
    unit: Unit,
    record: Record,
    start: datetime,
    now: datetime,
    parameters: OrderSettings,
    terms: SettlementSettings,
) -> Candidacy:
    """Say whether a unit may be given a test that begins at `start`."""
    year = year_of(start)
    made = [a for a in record.attempts if a.start in madrid_year(year)]
    made = [a for a in made if a.outcome is not Verdict.VOID]
    number = numbered([*made, Attempt(0, 0, start, Verdict.PENDING)])[0]
    last = made[-1] if made else None
    own = parameters_for(unit, parameters, terms)

    if unit.kind is UnitKind.RENEWABLE:
        return Candidacy(Grounds.NEVER_TESTED, Message("candidacy.never_tested"), None, own)
    if number > terms.most_tests:
        detail = Message("candidacy.no_attempts_left", most_tests=terms.most_tests, year=year)
        return Candidacy(Grounds.NO_ATTEMPTS_LEFT, detail, None, own)
    if not unit.firm_kw(start):
        grounds, detail = Grounds.NO_AWARD, Message("candidacy.no_award")
    elif last and last.outcome is Verdict.FAILED:
        grounds, detail = Grounds.REPEAT, Message("candidacy.repeat", start=madrid(last.start))
    elif last and last.outcome is not Verdict.PASSED:
        grounds = Grounds.UNDER_TEST
        detail = Message("candidacy.awaiting_verdict", start=madrid(last.start))
    elif unit.kind.is_demand:
        grounds, detail = _of_demand(record, start, last)
    else:
        grounds, detail = _of_generator(record, year, now, idle_months(unit.kind, terms), last)
    return Candidacy(grounds, detail, number, own)


def _of_demand(record: Record, start: datetime, passed: Attempt | None) -> tuple[Grounds, Message]:
    year = year_of(start)
    if passed:
        return _has_passed(passed)
    if record.activated:
        return Grounds.ACTIVATED, Message("candidacy.activated", year=year)
    if start < watched_months(year).end:
        return Grounds.TOO_EARLY, Message("candidacy.too_early", year=year)
    return Grounds.NOT_ACTIVATED, Message("candidacy.not_activated", year=year)


def _of_generator(
    record: Record, year: int, now: datetime, length: int, passed: Attempt | None
) -> tuple[Grounds, Message]:
    passes = [a.start for a in record.attempts if a.outcome is Verdict.PASSED]
    months = [m for m in ended_months(year, now, length) if all(at < m.start for at in passes)]
    runs = [months[n : n + length] for n in reversed(range(len(months) - length + 1))]
    doubtful = []
    for run in runs:
        output = {month: record.output.get(month, Output.UNKNOWN) for month in run}
        if set(output.values()) == {Output.NONE}:
            return Grounds.NO_OUTPUT, Message(
                "candidacy.no_output", first=_name(run[0]), last=_name(run[-1])
            )
        if Output.SOME not in output.values():
            doubtful += [month for month in run if output[month] is Output.UNKNOWN]
    if doubtful:
        return Grounds.OUTPUT_UNKNOWN, (
            Message("candidacy.output_unknown", length=length, doubtful=_name(max(doubtful)))
        )
    if passed:
        return _has_passed(passed)
    return Grounds.PRODUCED, Message("candidacy.produced", length=length)


def _has_passed(attempt: Attempt) -> tuple[Grounds, Message]:
    return Grounds.PASSED, Message("candidacy.passed", start=madrid(attempt.start))


def _month(year: int, offset: int) -> Period:
    """The month that comes so many after a year's January."""
    start, end = (
        datetime(year + n // 12, n % 12 + 1, 1, tzinfo=MADRID) for n in (offset, offset + 1)
    )
    return Period(start, end)


def _name(month: Period) -> str:
    return f"{month.start.astimezone(MADRID):%Y-%m}"
