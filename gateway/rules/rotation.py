"""The queue of units, and who is picked for each shift. Capacity procedure, 12.2."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum

from gateway.rules.parameters import Parameters
from gateway.rules.periods import Period
from gateway.rules.programmes import Baseline
from gateway.rules.registry import Membership, Unit, kw, why_ineligible


class SkipReason(StrEnum):
    OVERLAPPING_ORDER = "overlapping_order"
    NO_AWARD = "no_award"
    NOT_ELIGIBLE = "not_eligible"
    UNAVAILABLE = "unavailable"
    LOW_PROGRAMME = "low_programme"


# A provider stays responsible whatever it declares (capacity procedure, 11.1).
_OVERRIDDEN_BY_NAME = (SkipReason.UNAVAILABLE, SkipReason.LOW_PROGRAMME)


@dataclass(frozen=True, slots=True)
class Candidate:
    """A unit as it stands for one shift."""

    unit: Unit
    members: Membership
    baseline: Baseline
    ordered: Sequence[Period] = ()  # its orders that stand
    unavailable: Sequence[Period] = ()


@dataclass(frozen=True, slots=True)
class Pick:
    candidate: Candidate
    reduce_kw: Decimal
    counted_kw: Decimal


@dataclass(frozen=True, slots=True)
class Skip:
    unit: str
    reason: SkipReason
    detail: str


@dataclass(slots=True)
class ShiftPlan:
    period: Period
    need_kw: Decimal
    picks: list[Pick] = field(default_factory=list)
    skips: list[Skip] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    counted_kw: Decimal = Decimal(0)
    named: bool = False

    @property
    def is_short(self) -> bool:
        return bool(self.skips if self.named else self.missing_kw)

    @property
    def missing_kw(self) -> Decimal:
        return max(Decimal(0), self.need_kw - self.counted_kw)


def queue_order(last_turns: dict[str, int | None]) -> list[str]:
    """Units never ordered, by code; then the rest, by their latest order that was not cancelled."""
    return sorted(last_turns, key=lambda code: (last_turns[code] or 0, code))


def to_the_back(queue: Sequence[str], plan: ShiftPlan) -> list[str]:
    picked = dict.fromkeys(pick.candidate.unit.code for pick in plan.picks)
    return [*(code for code in queue if code not in picked), *picked]


def pick_from_queue(
    shift: Period, need_kw: Decimal, queue: Iterable[Candidate], parameters: Parameters
) -> ShiftPlan:
    """Take units from the front until the need is covered. A skipped unit keeps its place."""
    plan = ShiftPlan(shift, need_kw)
    for candidate in queue:
        if not plan.missing_kw:
            break
        _consider(plan, candidate, parameters, overridden=())
    return plan


def pick_by_name(shift: Period, named: Iterable[Candidate], parameters: Parameters) -> ShiftPlan:
    """Take every named unit that can be ordered. The need is what they count for."""
    plan = ShiftPlan(shift, Decimal(0), named=True)
    for candidate in named:
        _consider(plan, candidate, parameters, overridden=_OVERRIDDEN_BY_NAME)
    plan.need_kw = plan.counted_kw
    return plan


def _consider(
    plan: ShiftPlan, candidate: Candidate, parameters: Parameters, overridden: Sequence[SkipReason]
) -> None:
    code, quarters = candidate.unit.code, plan.period.quarters()
    firm_kw = candidate.unit.lowest_firm_kw(plan.period)
    planned_kw = [candidate.baseline[q].kw for q in quarters if q in candidate.baseline]
    pick = Pick(candidate, firm_kw, min([firm_kw, *planned_kw]))

    objections = _objections(pick, plan.period, parameters)
    if skip := next((o for o in objections if o.reason not in overridden), None):
        plan.skips.append(skip)
        return
    plan.picks.append(pick)
    plan.counted_kw += pick.counted_kw
    plan.warnings += [f"{code} is ordered by name all the same. {o.detail}" for o in objections]
    if len(planned_kw) < len(quarters):
        plan.warnings.append(
            f"{code} has no programme for {len(quarters) - len(planned_kw)} quarter-hour(s) of "
            f"{plan.period}. It counts as its firm power there, but cannot be verified."
        )


def _objections(pick: Pick, shift: Period, parameters: Parameters) -> list[Skip]:
    candidate, unit = pick.candidate, pick.candidate.unit
    found = {}
    if clash := next((period for period in candidate.ordered if period.overlaps(shift)), None):
        found[SkipReason.OVERLAPPING_ORDER] = f"It already has an order from {clash}."
    if pick.reduce_kw == 0:
        found[SkipReason.NO_AWARD] = "It has no award in force throughout the shift."
    elif not unit.kind.is_demand:
        found[SkipReason.NOT_ELIGIBLE] = f"It is a {unit.kind} unit, which has no load to reduce."
    elif reasons := why_ineligible(unit.kind, pick.reduce_kw, candidate.members, parameters):
        found[SkipReason.NOT_ELIGIBLE] = " ".join(reasons)
    if outage := next((period for period in candidate.unavailable if period.overlaps(shift)), None):
        found[SkipReason.UNAVAILABLE] = f"It has declared an unavailability from {outage}."
    if pick.counted_kw * 100 < pick.reduce_kw * parameters.min_counted_percent:
        found[SkipReason.LOW_PROGRAMME] = (
            f"Its programme falls to {kw(pick.counted_kw)}, under "
            f"{parameters.min_counted_percent}% of its firm power."
        )
    return [Skip(unit.code, reason, detail) for reason, detail in found.items()]
