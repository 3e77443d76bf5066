"""Did a unit reduce or deliver as ordered, and is that final? Capacity procedure, 12.3.b, 12.4.

An order is passed if its shortfall is under 5% of its volume: `allowance_kwh` applies the 5%.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal, localcontext
from functools import lru_cache
from typing import NamedTuple

from gateway.capacity.verification.rules import evidence, figures, programme_doubt
from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.evidence import Conflict, Verification
from gateway.capacity.verification.rules.figures import UNBOUNDED, PeriodFigures
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, QUARTER, Period, merge
from gateway.metering.rules.meter_readings import Rival
from gateway.orders.rules.evidence import Judgement, decided
from gateway.orders.rules.finality import OpenPoints, Wait, waiting_for
from gateway.orders.rules.verification import ZERO, Direction, Flag, Verdict
from gateway.registry.rules.tariffs import KFactors
from gateway.schedules.rules.programmes import Baseline, Planned

VERSION = 1  # raise it with any change that gives some case another document
_NO_K = Decimal(1)
_EXACT_DIGITS = 100  # more than any product of three inputs has
_INSTRUMENT_ERROR = Decimal("0.02")  # two meters this close to each other do not disagree

Periods = Sequence[PeriodFigures]


class _Shortfall(NamedTuple):
    verdict: Verdict
    low_kwh: Decimal  # with every unknown in the unit's favour
    high_kwh: Decimal


def allowance_kwh(volume_kwh: Decimal, parameters: OrderSettings) -> Decimal:
    """Return the shortfall that fails: `tolerance_percent`, by default 5%, of what was ordered."""
    return volume_kwh * parameters.tolerance_percent / 100


def judge(case: Case) -> Judgement | None:
    """Return an order's verdict, or None if it turns on like days that the case lacks."""
    result = verify(case)
    if result.rests_on_like_days and case.lacks_like_days:
        return None
    hidden = hidden_unavailability(case, result)
    flags = case.flags | {Flag.HIDDEN_UNAVAILABILITY} if hidden else case.flags
    document = decided(evidence.document(result, flags), case.decision)
    return Judgement(document, evidence.site_figures(result), hidden)


def verify(case: Case) -> Verification:
    """Work out an order's figures and its verdict, whatever an operator has decided."""
    if case.is_void:
        terms = (case.reduce_kw, ZERO, ZERO, case.parameters)
        return Verification(Verdict.VOID, (), *terms, direction=case.direction)
    if case.direction is Direction.DELIVER:  # no programme bears on output, and no losses
        sites = [replace(site, loss_percent=ZERO) for site in case.sites]
        case = replace(case, baseline={}, sites=sites, k=KFactors(), issued_at=None, departed_kw={})
    with localcontext(prec=_EXACT_DIGITS):
        periods = figures.of_order(case)
        verdict, low_kwh, high_kwh = _against_allowance(case, periods)
        passed, lacks_programme = verdict is Verdict.PASSED, any(p.lacks_programme for p in periods)
        # A zero programme cannot fail, but a pass on it needs the meter to bear it out.
        is_fiscal = all(_is_real_fiscal(p) for p in periods if p.counts or passed)
        excess_before_kw = programme_doubt.excess_before_issue_kw(case)
        is_unproven = (
            passed
            and is_fiscal
            and case.direction is Direction.REDUCE
            and not programme_doubt.shows_reduction(case, periods)
        )
        is_belied = is_unproven and programme_doubt.is_belied(case, periods, excess_before_kw)
        is_incorrect = any(programme_doubt.is_incorrect(case, p) for p in periods)
        conflicts = _conflicts(verdict, case, periods)
        rivals = {conflict.source for conflict in conflicts}
        flags = _flags(case, periods) | {
            Flag.PROGRAMME_INCORRECT: is_incorrect,
            Flag.PROGRAMME_INFLATED: is_belied
            or excess_before_kw > programme_doubt.margin_kw(case),
            Flag.METERING_CONFLICT: bool(rivals),
        }
        points = OpenPoints(
            lacks_fiscal_readings=not is_fiscal,
            depends_on_k=_depends_on_k(verdict, case, periods),
            # The hours that bear a programme out may be another supply point's.
            has_unconfirmed_sites=(passed and case.has_doubted_cups)
            or not all(site.confirmed for site in case.sites),
            sources_disagree=bool(rivals - _overruled(verdict, case, periods)),
            needs_judgement=flags[Flag.PROGRAMME_ANNULLED]
            or (verdict is Verdict.UNVERIFIABLE and lacks_programme)
            or (passed and (is_belied or is_incorrect or _needs_departed(case, periods))),
        )
        return Verification(
            verdict,
            waiting_for(points),
            case.reduce_kw,
            volume_kwh := case.reduce_kw * case.period.hours,
            allowance_kwh(volume_kwh, case.parameters),
            case.parameters,
            shortfall_kwh=low_kwh,
            shortfall_high_kwh=high_kwh if high_kwh.is_finite() else None,
            delivered_kwh=_delivered_kwh(periods),
            flags=frozenset(flag for flag, is_raised in flags.items() if is_raised),
            periods=tuple(periods),
            direction=case.direction,
            conflicts=tuple(conflicts),
            rests_on_like_days=is_unproven,
        )


def pending(
    period: Period,
    reduce_kw: Decimal,
    baseline: Baseline,
    parameters: OrderSettings,
    direction: Direction = Direction.REDUCE,
) -> Verification:
    """Return what can be said of an order before it ends: its volume and its ceilings."""
    target_kwh = reduce_kw / 4 if direction is Direction.DELIVER else None
    periods = [
        _unmeasured(quarter, baseline.get(quarter.start), reduce_kw, target_kwh)
        for quarter in _quarter_periods(period)
    ]
    missing = any(p.lacks_programme for p in periods)
    return Verification(
        Verdict.PENDING,
        (Wait.FISCAL_READINGS,),
        reduce_kw,
        volume_kwh := reduce_kw * period.hours,
        allowance_kwh(volume_kwh, parameters),
        parameters,
        flags=frozenset([Flag.PROGRAMME_MISSING] if missing else []),
        periods=tuple(periods),
        direction=direction,
    )


def hidden_unavailability(case: Case, result: Verification) -> list[Period]:
    """Return the periods that a thermal test has failed, once its failure is final. 12.4.2.

    Each is one that is not shown to be within the tolerance. If an operator fails a test that has
    none, they all are.
    """
    decision = case.decision
    verdict, is_final = (decision.verdict, True) if decision else (result.verdict, result.final)
    if not case.is_thermal_test or verdict is not Verdict.FAILED or not is_final:
        return []
    failed = [
        p
        for p in result.periods
        if p.most_excess_kwh >= allowance_kwh(case.reduce_kw * p.period.hours, case.parameters)
    ]
    return merge(p.period for p in failed or result.periods)


def _against_allowance(case: Case, periods: Periods) -> _Shortfall:
    netting = case.parameters.netting
    low = shortfall_kwh([p.least_excess_kwh for p in periods], netting=netting)
    high = shortfall_kwh([p.most_excess_kwh for p in periods], netting=netting)
    limit_kwh = allowance_kwh(case.reduce_kw * case.period.hours, case.parameters)
    failed = low >= limit_kwh
    if any(p.lacks_programme for p in periods):
        # With netting, the quarter-hour that cannot be compared might pay for the rest.
        failed, high = failed and not netting, UNBOUNDED
    if failed:
        return _Shortfall(Verdict.FAILED, low, high)
    return _Shortfall(Verdict.PASSED if high < limit_kwh else Verdict.UNVERIFIABLE, low, high)


def shortfall_kwh(excesses_kwh: Sequence[Decimal], *, netting: bool) -> Decimal:
    """Add up the periods' excesses. Only with netting does a surplus pay for an excess."""
    return max(ZERO, sum((kwh for kwh in excesses_kwh if netting or kwh > 0), ZERO))


def _if_shifted(case: Case, periods: Periods, shifts_kwh: Sequence[Decimal]) -> _Shortfall:
    """Return the shortfall if each period's energy at busbars were so much higher."""
    shifted = [
        p._replace(busbar_low_kwh=p.busbar_low_kwh + kwh, busbar_high_kwh=p.busbar_high_kwh + kwh)
        for p, kwh in zip(periods, shifts_kwh, strict=True)
    ]
    return _against_allowance(case, shifted)


def _depends_on_k(verdict: Verdict, case: Case, periods: Periods) -> bool:
    """Say whether some K changes the verdict. The shortfall rises with K, so try its extremes."""
    extremes = zip(*(figures.k_shifts_kwh(case, p) for p in periods), strict=True)
    return any(_if_shifted(case, periods, shifts).verdict is not verdict for shifts in extremes)


def _conflicts(verdict: Verdict, case: Case, periods: Periods) -> list[Conflict]:
    """Return the other sources that would give another verdict."""
    if verdict is Verdict.UNVERIFIABLE:
        return []
    found = []
    for rival in sorted({rival for known in case.consumption.values() for rival in known.rivals}):
        error = ZERO if rival is Rival.CORRECTION else _INSTRUMENT_ERROR
        shifts = [
            kwh
            if abs(kwh := figures.rival_shift_kwh(case, p, rival)) > p.busbar_low_kwh * error
            else ZERO
            for p in periods
        ]
        if (other := _if_shifted(case, periods, shifts)).verdict is not verdict:
            found.append(Conflict(rival, other.verdict, other.low_kwh))
    return found


def _overruled(verdict: Verdict, case: Case, periods: Periods) -> set[Rival]:
    """Return the provider's sources, if a failure has already been final on these readings."""
    if verdict is not Verdict.FAILED or not case.final_failures:
        return set()
    as_shown = _as_shown([p.metered_kwh for p in periods])
    has_stood = as_shown in map(_as_shown, case.final_failures)
    return {Rival.RECORDS, Rival.TELEMETRY} if has_stood else set()


def _as_shown(energies_kwh: Sequence[Decimal | None]) -> list[float | None]:
    return [None if kwh is None else float(kwh) for kwh in energies_kwh]


def _needs_departed(case: Case, periods: Periods) -> bool:
    """Say whether a pass could be owed to sites that were programmed, and then left the unit."""
    shifts = []
    for p in periods:
        departed_kwh = sum((case.departed_kw.get(q, ZERO) for q in p.period.quarters()), ZERO) / 4
        shifts.append(min(p.ceiling_kwh or ZERO, departed_kwh))
    return any(shifts) and _if_shifted(case, periods, shifts).verdict is not Verdict.PASSED


def _is_real_fiscal(period: PeriodFigures) -> bool:
    return period.sites_unknown == 0 and all(
        energy.is_real_fiscal for site in period.sites for energy in site.energies
    )


def _delivered_kwh(periods: Periods) -> Decimal | None:
    """Return the whole reduction or output, even beyond the order. None unless all is known."""
    delivered_kwh = ZERO
    for p in periods:
        if p.lacks_programme or (p.counts and p.sites_unknown):
            return None
        kwh = p.busbar_low_kwh if p.programme_kwh is None else p.programme_kwh - p.busbar_low_kwh
        delivered_kwh += max(ZERO, kwh)
    return delivered_kwh


def _flags(case: Case, periods: Periods) -> dict[Flag, bool]:
    by_quarter = [p.period.start for p in periods if p.period.length != HOUR]
    by_hour = [p.period for p in periods if p.period.length == HOUR]
    return {
        Flag.PROGRAMME_MISSING: any(p.lacks_programme for p in periods),
        Flag.PROGRAMME_STALE: any(map(case.departed_kw.get, case.period.quarters())),
        Flag.PROGRAMME_ANNULLED: any(r.annulled for p in periods for r in p.receipts),
        Flag.METERING_MISSING: any(p.sites_unknown and p.programme_kwh != 0 for p in periods),
        Flag.METERING_SUSPECT: any(
            not known.suspect.isdisjoint(by_quarter)
            or any(q in h for h in by_hour if h.start not in known.hours for q in known.suspect)
            for known in case.consumption.values()
            if known.suspect
        ),
        Flag.HOURLY_METERING: bool(by_hour),
    }


@lru_cache(maxsize=64)  # the orders of a shift all have the same
def _quarter_periods(period: Period) -> tuple[Period, ...]:
    return tuple(Period(start, start + QUARTER) for start in period.quarters())


def _unmeasured(
    quarter: Period, planned: Planned | None, reduce_kw: Decimal, target_kwh: Decimal | None
) -> PeriodFigures:
    """Do as `figures.of_period` with no sites, in a third of the time: a plan shows thousands."""
    programme_kwh = None if planned is None else planned.kw / 4
    ceiling_kwh = None if planned is None else figures.ceiling_kw(planned.kw, reduce_kw) / 4
    receipts = (planned.receipt,) if planned and planned.receipt else ()
    return PeriodFigures(
        quarter, programme_kwh, ceiling_kwh, receipts, _NO_K, (), ZERO, ZERO, 0, target_kwh
    )
