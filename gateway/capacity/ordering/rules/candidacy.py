"""Who may be tested, when and for how long, and which attempt it is. Capacity procedure, 12.4."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from enum import StrEnum

from gateway.activations.rules.activations import ActivationRequest, check_window, cut_into_shifts
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MADRID, Period, add_months, madrid, madrid_months, madrid_year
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
class TrackRecord:
    """What a unit has done that bears on whether it may be tested."""

    attempts: Sequence[Attempt] = ()  # in order of start
    activated: bool = False  # in the `watched_months`
    output: Mapping[Period, Output] = field(default_factory=dict)  # by month; absent is unknown


@dataclass(frozen=True, slots=True)
class Candidacy:
    grounds: Grounds
    detail: Message
    attempt: int | None  # the number that its next test would have
    settings: OrderSettings  # of that test's order

    @property
    def is_due(self) -> bool:
        return self.grounds in (Grounds.NOT_ACTIVATED, Grounds.NO_OUTPUT, Grounds.REPEAT)


def settings_for_test(
    unit: Unit, settings: OrderSettings, settlement: SettlementSettings
) -> OrderSettings:
    """Return the settings of a unit's test, whose notice and duration depend on its kind."""
    if unit.kind is UnitKind.STORAGE:
        return replace(settings, min_duration_minutes=settlement.storage_test_minutes)
    if unit.kind is not UnitKind.THERMAL:
        return settings
    notice = settings.notice_minutes if unit.startup_minutes is None else unit.startup_minutes
    return replace(
        settings, notice_minutes=notice, min_duration_minutes=settlement.thermal_test_minutes
    )


def year_of(instant: datetime) -> int:
    return instant.astimezone(MADRID).year


def watched_months(year: int) -> Period:
    return Period(madrid_year(year).start, madrid_months(madrid_year(year))[_WATCHED_MONTHS].start)


def idle_months(kind: UnitKind, settlement: SettlementSettings) -> int:
    return (
        settlement.thermal_idle_months
        if kind is UnitKind.THERMAL
        else settlement.storage_idle_months
    )


def ended_months(year: int, now: datetime, before: int) -> list[Period]:
    """Return the year's months that are over, with so many from `before` it."""
    first = datetime.combine(add_months(date(year, 1, 1), -before), time(), MADRID)
    months = madrid_months(Period(first, madrid_year(year).end))
    return [month for month in months if month.end <= now]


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
    history: TrackRecord,
    start: datetime,
    now: datetime,
    settings: OrderSettings,
    settlement: SettlementSettings,
) -> Candidacy:
    """Say whether a unit may be given a test that begins at `start`."""
    year = year_of(start)
    made = [a for a in history.attempts if a.start in madrid_year(year)]
    made = [a for a in made if a.outcome is not Verdict.VOID]
    number = numbered([*made, Attempt(0, 0, start, Verdict.PENDING)])[0]
    last = made[-1] if made else None
    own = settings_for_test(unit, settings, settlement)

    if unit.kind is UnitKind.RENEWABLE:
        return Candidacy(Grounds.NEVER_TESTED, Message("candidacy.never_tested"), None, own)
    if number > settlement.most_tests:
        detail = Message("candidacy.no_attempts_left", most_tests=settlement.most_tests, year=year)
        return Candidacy(Grounds.NO_ATTEMPTS_LEFT, detail, None, own)
    if not unit.firm_kw(start):
        grounds, detail = Grounds.NO_AWARD, Message("candidacy.no_award")
    elif last and last.outcome is Verdict.FAILED:
        grounds, detail = Grounds.REPEAT, Message("candidacy.repeat", start=madrid(last.start))
    elif last and last.outcome is not Verdict.PASSED:
        grounds = Grounds.UNDER_TEST
        detail = Message("candidacy.awaiting_verdict", start=madrid(last.start))
    elif unit.kind.is_demand:
        grounds, detail = _of_demand(history, start, last)
    else:
        grounds, detail = _of_generator(
            history, year, now, idle_months(unit.kind, settlement), last
        )
    return Candidacy(grounds, detail, number, own)


def _of_demand(
    history: TrackRecord, start: datetime, passed: Attempt | None
) -> tuple[Grounds, Message]:
    year = year_of(start)
    if passed:
        return _has_passed(passed)
    if history.activated:
        return Grounds.ACTIVATED, Message("candidacy.activated", year=year)
    if start < watched_months(year).end:
        return Grounds.TOO_EARLY, Message("candidacy.too_early", year=year)
    return Grounds.NOT_ACTIVATED, Message("candidacy.not_activated", year=year)


def _of_generator(
    history: TrackRecord, year: int, now: datetime, length: int, passed: Attempt | None
) -> tuple[Grounds, Message]:
    passes = [a.start for a in history.attempts if a.outcome is Verdict.PASSED]
    months = [m for m in ended_months(year, now, length) if all(at < m.start for at in passes)]
    runs = [months[n : n + length] for n in reversed(range(len(months) - length + 1))]
    doubtful = []
    for run in runs:
        output = {month: history.output.get(month, Output.UNKNOWN) for month in run}
        if set(output.values()) == {Output.NONE}:
            return Grounds.NO_OUTPUT, Message(
                "candidacy.no_output", first=_month_name(run[0]), last=_month_name(run[-1])
            )
        if Output.SOME not in output.values():
            doubtful += [month for month in run if output[month] is Output.UNKNOWN]
    if doubtful:
        latest = _month_name(max(doubtful))
        detail = Message("candidacy.output_unknown", length=length, doubtful=latest)
        return Grounds.OUTPUT_UNKNOWN, detail
    if passed:
        return _has_passed(passed)
    return Grounds.PRODUCED, Message("candidacy.produced", length=length)


def _has_passed(attempt: Attempt) -> tuple[Grounds, Message]:
    return Grounds.PASSED, Message("candidacy.passed", start=madrid(attempt.start))


def _month_name(month: Period) -> str:
    return f"{month.start.astimezone(MADRID):%Y-%m}"


def check_test_window(
    request: ActivationRequest,
    named: Sequence[Unit],
    now: datetime,
    stress_hours: Sequence[Period],
    parameters: OrderSettings,
    terms: SettlementSettings,
) -> None:
    """Refuse a test's window unless it suits each unit named, the longest notice first."""
    own = [(settings_for_test(unit, parameters, terms), unit) for unit in named]
    for rules, unit in sorted(own, key=lambda pair: -pair[0].notice_minutes):
        if unit.kind.is_tested_by_output:
            try:
                _check_delivery(request, unit, now, stress_hours, rules)
            except InvalidError as error:
                kind = Message(f"verdicts.generator.{unit.kind}")
                said = Message("verdicts.in_test", kind=kind, unit=unit.code, error=error)
                raise InvalidError(error.code, said, facts=error.facts) from None
    if not named or not all(unit.kind.is_tested_by_output for unit in named):
        check_window(request.period, now, stress_hours, parameters)


def _check_delivery(
    request: ActivationRequest,
    unit: Unit,
    now: datetime,
    stress_hours: Sequence[Period],
    rules: OrderSettings,
) -> None:
    check_window(request.period, now, stress_hours, rules)
    if unit.kind is UnitKind.STORAGE and request.period.length > rules.min_duration:
        raise InvalidError(
            "too_long.lasts_exactly",
            min_duration_minutes=rules.min_duration_minutes,
            end=madrid(request.period.start + rules.min_duration),
        )
    if len(cut_into_shifts(request.period, request.shift_minutes, rules)) > 1:
        raise InvalidError("one_shift_only")
