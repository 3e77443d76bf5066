"""Did a unit reduce, or deliver, as ordered? Capacity procedure, 12.3.b and 12.4."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal, localcontext
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from gateway.rules.metering import Consumption, Energy
from gateway.rules.parameters import Parameters
from gateway.rules.periods import HOUR, QUARTER, Period, floor
from gateway.rules.programmes import Baseline, Planned, Receipt
from gateway.rules.registry import Site
from gateway.rules.tariffs import busbar_factor

ZERO = Decimal(0)
ONE = Decimal(1)
UNBOUNDED = Decimal("Infinity")
_QUARTER_HOURS = Decimal("0.25")  # multiplying by it is faster than dividing by 4
_EXACT_DIGITS = 100  # more than any product of three inputs has
_NOTHING_KNOWN = Consumption()


class Verdict(StrEnum):
    PENDING = "pending"
    PASSED = "passed"
    FAILED = "failed"
    UNVERIFIABLE = "unverifiable"
    VOID = "void"


class Direction(StrEnum):
    """What an order asks: to consume less or, in a generating unit's test, to deliver energy."""

    REDUCE = "reduce"
    DELIVER = "deliver"


class Flag(StrEnum):
    """What an operator sees before deciding a verdict. A flag never changes one."""

    LATE_NOTICE = "late_notice"
    DECLINED = "declined"
    UNAVAILABLE = "unavailable"
    PROGRAMME_MISSING = "programme_missing"
    PROGRAMME_INCORRECT = "programme_incorrect"
    PROGRAMME_INFLATED = "programme_inflated"
    PROGRAMME_STALE = "programme_stale"
    METERING_MISSING = "metering_missing"
    METERING_SUSPECT = "metering_suspect"
    METERING_CONFLICT = "metering_conflict"
    HOURLY_METERING = "hourly_metering"
    RECORDS_DISPUTED = "records_disputed"
    HIDDEN_UNAVAILABILITY = "hidden_unavailability"


@dataclass(frozen=True, slots=True)
class Case:
    """Everything that a verdict depends on.

    To deliver, `reduce_kw` is the power asked for, and `consumption` what each site delivered.
    """

    period: Period
    reduce_kw: Decimal
    baseline: Baseline  # may also hold the hour before issue
    sites: Sequence[Site]
    consumption: Mapping[str, Consumption]  # by site code
    parameters: Parameters = field(default_factory=Parameters)
    k: Mapping[datetime, Decimal] = field(default_factory=dict)  # by quarter-hour; 1 if absent
    issued_at: datetime | None = None
    direction: Direction = Direction.REDUCE
    ordered_before: Sequence[Period] = ()  # the unit's other orders, in the hour before issue


class SiteFigures(NamedTuple):
    """One site in one period. Its energies are None when any part of them is unknown."""

    site: str
    energies: tuple[Energy, ...]  # the known ones
    metered_kwh: Decimal | None
    loss_percent: Decimal
    busbar_low_kwh: Decimal
    busbar_high_kwh: Decimal
    contracted_busbar_kwh: Decimal

    @property
    def busbar_kwh(self) -> Decimal | None:
        return None if self.metered_kwh is None else self.busbar_low_kwh


class PeriodFigures(NamedTuple):
    """One quarter-hour, or one clock hour compared as a whole.

    The low busbar figure takes each unknown site at nothing; the high one at its highest
    contracted power.
    """

    period: Period
    programme_kwh: Decimal | None
    ceiling_kwh: Decimal | None
    receipts: tuple[Receipt, ...]
    k: Decimal
    sites: tuple[SiteFigures, ...]
    busbar_low_kwh: Decimal
    busbar_high_kwh: Decimal
    sites_unknown: int
    target_kwh: Decimal | None = None  # what must be delivered, in place of a programme and ceiling

    @property
    def lacks_programme(self) -> bool:
        return self.programme_kwh is None and self.target_kwh is None

    @property
    def counts(self) -> bool:
        """A zero programme complies whatever is metered; a missing one cannot be compared."""
        return bool(self.programme_kwh or self.target_kwh)

    @property
    def least_excess_kwh(self) -> Decimal:
        return self.excess_kwh(self.busbar_high_kwh if self.target_kwh else self.busbar_low_kwh)

    @property
    def most_excess_kwh(self) -> Decimal:
        return self.excess_kwh(self.busbar_low_kwh if self.target_kwh else self.busbar_high_kwh)

    def excess_kwh(self, busbar_kwh: Decimal) -> Decimal:
        """Consumption over the ceiling, or output under the target. Negative where it did more."""
        if self.target_kwh is not None:
            return self.target_kwh - busbar_kwh
        if not self.counts or self.ceiling_kwh is None:
            return ZERO
        return busbar_kwh - self.ceiling_kwh


@dataclass(frozen=True, slots=True)
class Verification:
    verdict: Verdict
    final: bool
    reduce_kw: Decimal
    volume_kwh: Decimal
    parameters: Parameters
    shortfall_kwh: Decimal | None = None  # with every unknown in the unit's favour
    shortfall_high_kwh: Decimal | None = None  # None when it has no bound
    delivered_kwh: Decimal | None = None
    flags: frozenset[Flag] = frozenset()
    periods: tuple[PeriodFigures, ...] = ()
    direction: Direction = Direction.REDUCE

    @property
    def allowance_kwh(self) -> Decimal:
        return self.volume_kwh * self.parameters.tolerance_percent / 100


def void(
    reduce_kw: Decimal, parameters: Parameters, direction: Direction = Direction.REDUCE
) -> Verification:
    """The verification of an order that was cancelled, or released before a quarter-hour ended."""
    return Verification(Verdict.VOID, True, reduce_kw, ZERO, parameters, direction=direction)


def pending(
    period: Period,
    reduce_kw: Decimal,
    baseline: Baseline,
    parameters: Parameters,
    direction: Direction = Direction.REDUCE,
) -> Verification:
    """What can be said of an order before it ends: its volume and its ceilings."""
    target_kwh = reduce_kw / 4 if direction is Direction.DELIVER else None
    periods = [
        _unmeasured(quarter, baseline.get(quarter.start), reduce_kw, target_kwh)
        for quarter in _quarter_periods(period)
    ]
    missing = any(p.lacks_programme for p in periods)
    return Verification(
        Verdict.PENDING,
        False,
        reduce_kw,
        reduce_kw * period.hours,
        parameters,
        flags=frozenset([Flag.PROGRAMME_MISSING] if missing else []),
        periods=tuple(periods),
        direction=direction,
    )


def verify(case: Case) -> Verification:
    if case.direction is Direction.DELIVER:  # no programme bears on output, and no losses
        sites = [replace(site, loss_percent=ZERO) for site in case.sites]
        case = replace(case, baseline={}, sites=sites, k={}, issued_at=None)
    with localcontext(prec=_EXACT_DIGITS):
        periods = figures(case)
        netting = case.parameters.netting
        low = _shortfall([p.least_excess_kwh for p in periods], netting=netting)
        high = _shortfall([p.most_excess_kwh for p in periods], netting=netting)
        volume_kwh = case.reduce_kw * case.period.hours
        allowance_kwh = volume_kwh * case.parameters.tolerance_percent / 100
        flags = _flags(case, periods)

        if Flag.PROGRAMME_MISSING in flags:
            # With netting, the quarter-hour that cannot be compared might pay for the rest.
            failed, high = low >= allowance_kwh and not netting, UNBOUNDED
        else:
            failed = low >= allowance_kwh
        if failed:
            verdict = Verdict.FAILED
        else:
            verdict = Verdict.PASSED if high < allowance_kwh else Verdict.UNVERIFIABLE
        return Verification(
            verdict,
            verdict is not Verdict.UNVERIFIABLE and all(map(_is_settled, periods)),
            case.reduce_kw,
            volume_kwh,
            case.parameters,
            shortfall_kwh=low,
            shortfall_high_kwh=high if high.is_finite() else None,
            delivered_kwh=_delivered_kwh(case, periods),
            flags=frozenset(flags),
            periods=tuple(periods),
            direction=case.direction,
        )


def figures(case: Case, period: Period | None = None) -> list[PeriodFigures]:
    """Work out each period of the order, or of another stretch of whole quarter-hours."""
    period = period or case.period
    found, start = [], period.start
    while start < period.end:
        hour = Period(start, start + HOUR)
        hourly = period.covers(hour) and _is_compared_whole(case, hour)
        found.append(_period_figures(case, hour if hourly else Period(start, start + QUARTER)))
        start = found[-1].period.end
    return found


def ceiling_kw(programme_kw: Decimal, reduce_kw: Decimal) -> Decimal:
    """The most that a unit may draw at busbars while it is under an order."""
    return max(ZERO, programme_kw - reduce_kw)


def hour_before(issued_at: datetime) -> Period:
    """The last four quarter-hours that had ended when an order was issued."""
    return Period(floor(issued_at) - HOUR, floor(issued_at))


@lru_cache(maxsize=64)  # the orders of a shift all have the same
def _quarter_periods(period: Period) -> tuple[Period, ...]:
    return tuple(Period(start, start + QUARTER) for start in period.quarters())


def _unmeasured(
    quarter: Period, planned: Planned | None, reduce_kw: Decimal, target_kwh: Decimal | None
) -> PeriodFigures:
    """What `figures` gives with no sites, in a third of the time: a plan shows thousands."""
    programme_kwh = None if planned is None else planned.kw / 4
    ceiling_kwh = None if planned is None else ceiling_kw(planned.kw, reduce_kw) / 4
    receipts = (planned.receipt,) if planned and planned.receipt else ()
    return PeriodFigures(
        quarter, programme_kwh, ceiling_kwh, receipts, ONE, (), ZERO, ZERO, 0, target_kwh
    )


def _shortfall(excesses_kwh: list[Decimal], *, netting: bool) -> Decimal:
    if netting:
        return max(ZERO, sum(excesses_kwh, ZERO))
    return sum((max(ZERO, excess) for excess in excesses_kwh), ZERO)


def _is_compared_whole(case: Case, hour: Period) -> bool:
    return any(hour.start in known.hours for known in case.consumption.values()) and (
        case.direction is Direction.DELIVER
        or all(q in case.baseline and case.baseline[q].kw > 0 for q in hour.quarters())
    )


def _period_figures(case: Case, period: Period) -> PeriodFigures:
    quarters = period.quarters()
    planned = [case.baseline[quarter] for quarter in quarters if quarter in case.baseline]
    k = {quarter: case.k.get(quarter, ONE) for quarter in quarters}
    factors = _Factors(k)
    sites = tuple(
        _site_figures(site, case.consumption.get(site.code, _NOTHING_KNOWN), period.start, factors)
        for site in case.sites
    )
    return PeriodFigures(
        period,
        sum((p.kw for p in planned), ZERO) / 4 if planned else None,
        sum((ceiling_kw(p.kw, case.reduce_kw) for p in planned), ZERO) / 4 if planned else None,
        tuple(dict.fromkeys(p.receipt for p in planned if p.receipt)),
        sum(k.values(), ZERO) / len(k),
        sites,
        sum((site.busbar_low_kwh for site in sites), ZERO),
        sum((site.busbar_high_kwh for site in sites), ZERO),
        sum(site.metered_kwh is None for site in sites),
        case.reduce_kw * period.hours if case.direction is Direction.DELIVER else None,
    )


class _Factors(dict[Decimal, list[tuple[datetime, Decimal]]]):
    """Each quarter-hour's busbar factor, worked out once for each loss coefficient."""

    def __init__(self, k: Mapping[datetime, Decimal]) -> None:
        self._k = k

    def __missing__(self, loss_percent: Decimal) -> list[tuple[datetime, Decimal]]:
        self[loss_percent] = [(q, busbar_factor(loss_percent, k)) for q, k in self._k.items()]
        return self[loss_percent]


def _site_figures(
    site: Site, known: Consumption, start: datetime, by_loss: _Factors
) -> SiteFigures:
    loss_percent = site.loss_percent_at(start)  # the tariff period never changes within an hour
    factors = by_loss[loss_percent]
    hourly = known.hours.get(start) if len(factors) == 4 else None
    contracted_kw = site.contracted_kw_at(start)
    energies = [hourly] if hourly else []
    metered_kwh = low = unknown_high = contracted = ZERO
    for quarter, factor in factors:
        contracted += _quarter_kwh(contracted_kw, factor)
        if hourly:
            kwh = hourly.kwh / 4
        elif energy := known.quarters.get(quarter):
            kwh = energy.kwh
            energies.append(energy)
        else:
            unknown_high += _quarter_kwh(site.highest_contracted_kw, factor)
            continue
        metered_kwh += kwh
        low += kwh * factor
    is_known = hourly is not None or len(energies) == len(factors)
    return SiteFigures(
        site.code,
        tuple(energies),
        metered_kwh if is_known else None,
        loss_percent,
        low,
        low + unknown_high,
        contracted,
    )


def _quarter_kwh(kw: Decimal | None, factor: Decimal) -> Decimal:
    """What a power comes to at busbars in a quarter-hour. An unknown one has no bound."""
    return UNBOUNDED if kw is None else kw * _QUARTER_HOURS * factor


def _is_settled(figures: PeriodFigures) -> bool:
    return not figures.counts or (
        figures.sites_unknown == 0
        and all(energy.is_real_fiscal for site in figures.sites for energy in site.energies)
    )


def _delivered_kwh(case: Case, periods: list[PeriodFigures]) -> Decimal | None:
    """The reduction, or the output, up to what was ordered. None unless all is known."""
    delivered_kwh = ZERO
    for p in periods:
        if p.lacks_programme or (p.counts and p.sites_unknown):
            return None
        kwh = p.busbar_low_kwh if p.programme_kwh is None else p.programme_kwh - p.busbar_low_kwh
        delivered_kwh += min(max(ZERO, kwh), case.reduce_kw * p.period.hours)
    return delivered_kwh


def _flags(case: Case, periods: list[PeriodFigures]) -> set[Flag]:
    raised = {
        Flag.PROGRAMME_MISSING: any(p.lacks_programme for p in periods),
        Flag.METERING_MISSING: any(p.sites_unknown and p.programme_kwh != 0 for p in periods),
        Flag.HOURLY_METERING: any(p.period.length == HOUR for p in periods),
        Flag.PROGRAMME_INCORRECT: any(_is_incorrect(case, p) for p in periods),
        Flag.PROGRAMME_INFLATED: _is_inflated(case),
    }
    return {flag for flag, is_raised in raised.items() if is_raised}


def _is_incorrect(case: Case, figures: PeriodFigures) -> bool:
    """Capacity procedure, 11.2: a programme that the unit's consumption or contract belies."""
    if figures.programme_kwh is None:
        return False
    if figures.programme_kwh == 0:
        noise_kw = case.reduce_kw * case.parameters.programme_incorrect_percent / 100
        return figures.busbar_low_kwh > noise_kw * figures.period.hours
    contracted_kwh = sum((site.contracted_busbar_kwh for site in figures.sites), ZERO)
    highest_kw = max(case.baseline[quarter].kw for quarter in figures.period.quarters())
    return highest_kw * figures.period.hours > contracted_kwh


def _is_inflated(case: Case) -> bool:
    """Say whether the programme stood so far above consumption that doing nothing could pass."""
    if case.issued_at is None:
        return False
    gap_kwh = hours = ZERO
    for p in figures(case, hour_before(case.issued_at)):
        if any(p.period.overlaps(ordered) for ordered in case.ordered_before):
            continue  # it was told to stay under its programme
        if p.programme_kwh is not None and not p.sites_unknown:
            gap_kwh += p.programme_kwh - p.busbar_low_kwh
            hours += p.period.hours
    return gap_kwh > case.reduce_kw * hours * case.parameters.programme_inflated_percent / 100
