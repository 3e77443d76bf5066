"""Was an order to interrupt met? Orden IET/2013/2013, article 10.3; PO 15.2, 7."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial

from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.presets import Preset
from gateway.interruptibility.settlement.rules.first_failure_penalty import (
    FailureFigures,
    first_failure_share,
)
from gateway.interruptibility.verification.rules import associated_generation, disputes
from gateway.interruptibility.verification.rules.associated_generation import Generation, Output
from gateway.interruptibility.verification.rules.case import Case, StandingFailure
from gateway.interruptibility.verification.rules.disputes import Dispute
from gateway.interruptibility.verification.rules.records import Metering, Power, hours_of
from gateway.interruptibility.verification.rules.reference_power import (
    ReferencePower,
    reference_power,
)
from gateway.orders.rules import finality
from gateway.orders.rules.finality import OpenPoints, Wait
from gateway.orders.rules.verification import ZERO, Verdict

VERSION = 1  # raise it with any change that gives some case another document


@dataclass(frozen=True, slots=True)
class Record:
    """One period's mean power, against the residual power. There is no margin."""

    period: Period
    pmax_kw: Decimal
    power: Power | None

    @property
    def is_met(self) -> bool | None:
        return None if self.power is None else self.power.kw <= self.pmax_kw

    @property
    def excess_kwh(self) -> Fraction | None:
        if self.power is None:
            return None
        return Fraction(max(ZERO, self.power.kw - self.pmax_kw)) * hours_of(self.period)


@dataclass(frozen=True, slots=True)
class Result:
    """An interruption's verdict and its figures. With no records, the order is void."""

    pmax_kw: Decimal
    preset: Preset
    records: Sequence[Record] = ()
    generation: Sequence[Output] = ()
    open_points: OpenPoints = field(default_factory=OpenPoints)
    disputes: Sequence[Dispute] = ()
    overruled: Sequence[Dispute] = ()  # the provider's later figures, against a failure that stands
    telemetry: Mapping[Period, Power] = field(default_factory=dict)  # as it was read for this
    is_suspect: bool = False
    stands_on_records: bool = False  # as in `StandingFailure`
    reference: ReferencePower | None = None  # needed only where there is an excess
    is_premature: bool = False  # its Pa waits for the roll-up

    @property
    def verdict(self) -> Verdict:
        if not self.records:
            return Verdict.VOID
        return verdict_of([*(r.is_met for r in self.records), *(o.is_met for o in self.generation)])

    @property
    def waiting_for(self) -> tuple[Wait, ...]:
        return finality.waiting_for(self.open_points)

    @property
    def final(self) -> bool:
        return not self.waiting_for

    @property
    def dispute(self) -> Dispute | None:
        """Return the highest of the figures that contradict those that count."""
        return max(self.disputes or self.overruled, key=lambda each: each.power.kw, default=None)

    @property
    def exceeded_periods(self) -> int:
        return sum(record.is_met is False for record in self.records)

    @property
    def unknown_periods(self) -> int:
        return sum(record.is_met is None for record in self.records)

    @property
    def disputed_periods(self) -> int:
        """Count the periods within Pmax where another figure shows an excess."""
        excesses = [each.period for each in self.disputes if each.power.kw > self.pmax_kw]
        return sum(any(map(r.period.overlaps, excesses)) for r in self.records if r.is_met)

    @property
    def figures(self) -> FailureFigures:
        """Return the penalty's inputs, with every disputed excess: low records lower no penalty."""
        shown = [record.power.kw for record in self.records if record.power]
        excesses = [each.power.kw for each in self.disputes if each.power.kw > self.pmax_kw]
        return FailureFigures(
            max([*shown, *excesses], default=None),
            self.pmax_kw,
            self.reference.kw if self.reference else None,
            self.exceeded_periods + self.unknown_periods + self.disputed_periods,
            len(self.records),
            bool(self.reference and self.reference.awaits_fiscal),
        )

    @property
    def first_failure_share(self) -> Fraction:
        """Return the share of the fixed pay that it costs, or would if confirmed as failed."""
        if self.verdict in (Verdict.PASSED, Verdict.VOID) and not self.disputed_periods:
            return Fraction(0)
        return first_failure_share(self.figures, self.preset)


def verdict_of(checks: Iterable[bool | None]) -> Verdict:
    """Combine checks into a verdict. A known failure fails, whatever else is unknown."""
    outcomes = set(checks)
    if False in outcomes:
        return Verdict.FAILED
    return Verdict.UNVERIFIABLE if None in outcomes else Verdict.PASSED


def judge(case: Case) -> Result:
    """Judge an order, and weigh any excess against Pa if the case has its hours."""
    if case.served and not case.site:
        unknown = [Record(period, case.pmax_kw, None) for period in case.periods]
        points = OpenPoints(needs_judgement=True)
        return Result(case.pmax_kw, case.preset, unknown, open_points=points)
    known = (case.metering, case.generation, case.standing)
    result = verify(case.periods, case.pmax_kw, case.preset, *known, is_confirmed=case.is_confirmed)
    if case.pa_basis is None:
        return result
    if result.verdict is Verdict.FAILED and case.pa_awaits_roll_up:
        # This Pa would be kept, so it must hold all the telemetry that has already come.
        points = OpenPoints(lacks_fiscal_readings=True)
        return replace(result, open_points=points, is_premature=True)
    pa = reference_power(case.pa_basis, case.pa_hours, case.stand_in_pa)
    return replace(result, reference=pa)


def verify(
    periods: Sequence[Period],
    pmax_kw: Decimal,
    preset: Preset,
    metering: Metering,
    generation: Generation | None = None,
    standing: StandingFailure | None = None,
    *,
    is_confirmed: bool = True,
) -> Result:
    """Judge `periods`, which follow one another. `generation` is None for a site that has none.

    A failure that was final stands against whatever the provider sent later. For records, their
    order of receipt tells that. Telemetry has no such order, so the last revision's figures serve.
    """
    if not periods:
        return Result(pmax_kw, preset)
    judged = Period(periods[0].start, periods[-1].end)
    measured = {period: metering.by_telemetry(period, pmax_kw) for period in periods}
    outside = {p: metering.by_telemetry(p) for p in disputes.beyond(judged, metering.fiscal)}
    seen = {period: m.power for period, m in (measured | outside).items() if m.power}
    today = replace(metering, telemetry={}, earlier=seen)

    on_records = bool(standing and standing.on_records)

    def upon(generated: Generation | None, known: Metering) -> Result:
        outputs = associated_generation.outputs(judged, generated, preset) if generated else []
        blank = Result(pmax_kw, preset, (), outputs, stands_on_records=on_records)
        return _judge(periods, blank, known, is_confirmed)

    stands = None
    if standing:
        then = replace(metering, telemetry={})
        generated = generation and replace(generation, telemetry={})
        if standing.recorded is None:
            stands = _first_to_stand(partial(upon, generated), then)
        else:
            stands = upon(generated, _only_in(standing.recorded, then))
    result = stands or upon(generation, today)
    if not stands and result.verdict is Verdict.FAILED:
        stands = result if result.final else _first_to_stand(partial(upon, generation), today)
    if stands:
        result = replace(stands, overruled=_overruled(stands, today))
    return replace(result, is_suspect=any(each.is_suspect for each in measured.values()))


def _judge(
    periods: Sequence[Period], blank: Result, metering: Metering, is_confirmed: bool
) -> Result:
    """Judge by records. Accepting telemetry in their place is the operator's choice (10.3.e)."""
    powers = {p: metering.record(p) or metering.earlier.get(p) for p in periods}
    found = disputes.compare(powers, blank.pmax_kw, metering)
    fiscal = [reading.period for reading in metering.fiscal if not reading.estimated]
    unrecorded = {p for p, power in powers.items() if not (power and power.is_record)}
    unsettled = unrecorded | (powers.keys() - found.borne_out)
    if blank.stands_on_records:
        unsettled = unrecorded
    # More readings from the meter would settle neither of these.
    metered = {p for p in unsettled if any(each.covers(p) for each in fiscal)}
    for_operator = {
        p for p in metered if p in unrecorded or any(d.period.overlaps(p) for d in found.disputes)
    }
    unknown = [output for output in blank.generation if output.is_met is None]
    points = OpenPoints(
        lacks_fiscal_readings=bool(unsettled - for_operator) or any(o.least_kw for o in unknown),
        has_unconfirmed_sites=not is_confirmed,
        sources_disagree=bool(found.disputes) or any(o.rival for o in blank.generation),
        needs_judgement=bool(for_operator)
        or any(o.least_kw is None or o.programme_annulled for o in blank.generation),
    )
    return replace(
        blank,
        records=[Record(period, blank.pmax_kw, power) for period, power in powers.items()],
        open_points=points,
        disputes=found.disputes,
        telemetry=metering.earlier,
    )


def _first_to_stand(judge: Callable[[Metering], Result], known: Metering) -> Result | None:
    """Return the final failure, if there is one without the provider's latest sendings."""
    for sendings in range(len(known.reported), -1, -1):
        then = replace(known, reported=known.reported[:sendings])
        if (found := judge(then)).verdict is not Verdict.FAILED:
            break
        if found.final:
            return found
        if not (known.fiscal or known.earlier or found.stands_on_records):
            break
    return None


def _only_in(periods: Sequence[Period], metering: Metering) -> Metering:
    reported = [
        [reading for reading in sending if any(map(reading.period.overlaps, periods))]
        for sending in metering.reported
    ]
    return replace(metering, reported=reported)


def _overruled(stands: Result, today: Metering) -> list[Dispute]:
    powers = {record.period: record.power for record in stands.records}
    return disputes.retractions(powers, stands.pmax_kw, today) + [
        Dispute(period, seen)
        for period, power in powers.items()
        if (seen := today.earlier.get(period))
        and (not power or disputes.differ(power, seen, stands.pmax_kw))
    ]
