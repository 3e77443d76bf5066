"""Was an order to interrupt met? Orden IET/2013/2013, article 10.3; PO 15.2, 7."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from gateway.rules.interruptibility import associated_generation
from gateway.rules.interruptibility.associated_generation import Generation, Output
from gateway.rules.interruptibility.disputes import Dispute, dispute
from gateway.rules.interruptibility.first_failure import FailureFigures, first_failure_share
from gateway.rules.interruptibility.presets import Preset
from gateway.rules.interruptibility.records import Metering, Power, hours_of
from gateway.rules.interruptibility.reference_power import ReferencePower
from gateway.rules.periods import Period
from gateway.rules.verification import ZERO, Verdict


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
    """With no records, the order is void."""

    pmax_kw: Decimal
    preset: Preset
    records: Sequence[Record] = ()
    generation: Sequence[Output] = ()
    dispute: Dispute | None = None
    reference: ReferencePower | None = None  # needed only where there is an excess
    site: str = ""

    @property
    def verdict(self) -> Verdict:
        if not self.records:
            return Verdict.VOID
        return verdict_of([*(r.is_met for r in self.records), *(o.is_met for o in self.generation)])

    @property
    def final(self) -> bool:
        """Telemetry only stands in for records: accepting it is the operator's choice (10.3.e)."""
        is_recorded = all(record.power and record.power.is_record for record in self.records)
        return is_recorded and self.verdict is not Verdict.UNVERIFIABLE and not self.dispute

    @property
    def exceeded_periods(self) -> int:
        return sum(record.is_met is False for record in self.records)

    @property
    def unknown_periods(self) -> int:
        return sum(record.is_met is None for record in self.records)

    @property
    def figures(self) -> FailureFigures:
        return FailureFigures(
            max((record.power.kw for record in self.records if record.power), default=None),
            self.pmax_kw,
            self.reference.kw if self.reference else None,
            self.exceeded_periods + self.unknown_periods,
            len(self.records),
        )

    @property
    def first_failure_share(self) -> Fraction:
        """Of the fixed pay. For an unverifiable order, once it is confirmed as failed."""
        if self.verdict in (Verdict.PASSED, Verdict.VOID):
            return Fraction(0)
        return first_failure_share(self.figures, self.preset)


def verdict_of(checks: Iterable[bool | None]) -> Verdict:
    """A known failure fails, whatever else is unknown."""
    outcomes = set(checks)
    if False in outcomes:
        return Verdict.FAILED
    return Verdict.UNVERIFIABLE if None in outcomes else Verdict.PASSED


def verify(
    periods: Sequence[Period],
    pmax_kw: Decimal,
    preset: Preset,
    metering: Metering,
    generation: Generation | None = None,
) -> Result:
    """`periods` follow one another. `generation` is None for a supply point that has none."""
    powers = {period: metering.mean(period) for period in periods}
    records = [Record(period, pmax_kw, power) for period, power in powers.items()]
    outputs = []
    if generation and periods:
        judged = Period(periods[0].start, periods[-1].end)
        outputs = associated_generation.outputs(judged, generation, preset)
    return Result(pmax_kw, preset, records, outputs, dispute(powers, pmax_kw, metering))
