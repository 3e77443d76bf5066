"""The queue of units, and who is picked for each shift. Capacity procedure, 12.2."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from gateway.activations.rules.plans import (
    Pick,
    ShiftPlan,
    Skip,
    SkipReason,
    allow_for,
    worst_outage,
)
from gateway.capacity.ordering.rules.candidacy import Candidacy, Grounds
from gateway.capacity.participation.rules.exits import Exit
from gateway.capacity.participation.rules.site_lists import UNNAMED
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.orders.rules.duties import Deliver, Reduce
from gateway.registry.rules.records import Membership, Unit, UnitKind, kw, why_ineligible
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.rules.unavailabilities import Outage

# What only gives a warning. Demand may be tested at any time, and a provider stays responsible
# whatever it declares (capacity procedure, 11.1), save in a thermal test (12.4.2).
_OVERRIDDEN_IN_QUEUE = (SkipReason.NOT_DUE,)
_OVERRIDDEN_BY_NAME = (SkipReason.NOT_DUE, SkipReason.UNAVAILABLE, SkipReason.LOW_PROGRAMME)
_OVERRIDDEN_BY_KIND = {UnitKind.THERMAL: (), UnitKind.STORAGE: (SkipReason.UNAVAILABLE,)}


@dataclass(frozen=True, slots=True)
class Candidate:
    """A unit as it stands for one shift."""

    unit: Unit
    members: Membership
    baseline: Baseline
    ordered: Sequence[Period] = ()  # its orders that stand
    outages: Sequence[Outage] = ()
    candidacy: Candidacy | None = None  # in a test
    last_exit: Exit | None = None
    set_aside: bool = False  # an operator has cancelled its order in this shift
    unnamed: Sequence[Period] = ()  # for which its sites were not named in time

    @property
    def generator(self) -> UnitKind | None:
        """The unit's kind, if it would be ordered to deliver."""
        return self.unit.kind if self.candidacy and self.unit.kind.is_tested_by_output else None


def queue_order(last_turns: dict[str, int | None]) -> list[str]:
    """Return the queue: units never ordered, by code; then the rest, by their last turn."""
    return sorted(last_turns, key=lambda code: (last_turns[code] or 0, code))


def to_the_back(queue: Sequence[str], plan: ShiftPlan) -> list[str]:
    picked = dict.fromkeys(pick.unit.code for pick in plan.picks)
    return [*(code for code in queue if code not in picked), *picked]


def pick_from_queue(
    shift: Period, need_kw: Decimal, queue: Iterable[Candidate], settings: OrderSettings
) -> ShiftPlan:
    """Take units from the front until the need is covered. A skipped unit keeps its place."""
    plan = ShiftPlan(shift, need_kw)
    for candidate in queue:
        if not plan.missing_kw:
            break
        _consider(plan, candidate, settings, overridden=_OVERRIDDEN_IN_QUEUE)
    return plan


def pick_by_name(shift: Period, named: Iterable[Candidate], settings: OrderSettings) -> ShiftPlan:
    """Take every named unit that can be ordered. The need is what they count for."""
    plan = ShiftPlan(shift, Decimal(0), named=True)
    for candidate in named:
        overridden = _OVERRIDDEN_BY_KIND.get(candidate.unit.kind, _OVERRIDDEN_BY_NAME)
        _consider(plan, candidate, settings, overridden)
    plan.need_kw = plan.counted_kw
    return plan


def _consider(
    plan: ShiftPlan, candidate: Candidate, settings: OrderSettings, overridden: Sequence[SkipReason]
) -> None:
    code, quarters = candidate.unit.code, plan.period.quarters()
    if candidate.set_aside:
        detail = Message("skip.order_cancelled")
        plan.skips.append(Skip(code, SkipReason.ORDER_CANCELLED, detail))
        return
    firm_kw = candidate.unit.lowest_firm_kw(plan.period)
    planned_kw = [candidate.baseline[q].kw for q in quarters if q in candidate.baseline]
    test = candidate.candidacy
    pick = Pick(
        candidate.unit,
        Deliver(candidate.generator) if candidate.generator else Reduce(),
        firm_kw,
        min([firm_kw, *planned_kw]),
        candidate.members.sites,
        test.settings if test else settings,
        candidate.baseline,
        is_due=not test or test.is_due,
    )
    pick, unavailable = _allow_for_outages(candidate, pick, plan.period, settings)
    objections = _objections(candidate, pick, unavailable, plan.period, settings)
    is_taken = plan.consider(pick, objections, overridden)
    if is_taken and len(planned_kw) < len(quarters) and not candidate.generator:
        plan.warnings.append(
            Message(
                "activations.programme_gaps",
                code=code,
                count=len(quarters) - len(planned_kw),
                period=plan.period,
            )
        )


def _allow_for_outages(
    candidate: Candidate, pick: Pick, shift: Period, settings: OrderSettings
) -> tuple[Pick, Message | None]:
    """A generator is tested for all its firm power, which its outage must leave it."""
    outage = worst_outage(candidate.outages, shift)
    if outage is None or candidate.unit.kind.is_demand:
        return allow_for(pick, outage, settings)
    can_spare = outage.kw and candidate.members.lowest_combined_kw - outage.kw >= pick.reduce_kw
    return pick, None if can_spare else Message("skip.unavailable", outage=outage.period)


def _objections(
    candidate: Candidate,
    pick: Pick,
    unavailable: Message | None,
    shift: Period,
    settings: OrderSettings,
) -> list[Skip]:
    unit = candidate.unit
    if (last_exit := candidate.last_exit) and last_exit.keeps_out(unit.awards):
        return [Skip(unit.code, SkipReason(last_exit.kind), last_exit.detail)]
    found = {}
    if clash := next((period for period in candidate.ordered if period.overlaps(shift)), None):
        found[SkipReason.OVERLAPPING_ORDER] = Message("skip.overlapping_order", clash=clash)
    if pick.reduce_kw == 0:
        found[SkipReason.NO_AWARD] = Message("skip.no_award")
    elif not (unit.kind.is_demand or candidate.generator):
        found[SkipReason.NOT_ELIGIBLE] = Message(
            "skip.no_load", kind=Message(f"generator_kind.{unit.kind}")
        )
    elif any(map(shift.overlaps, candidate.unnamed)):
        found[SkipReason.NOT_ELIGIBLE] = UNNAMED
    elif reasons := why_ineligible(unit.kind, pick.reduce_kw, candidate.members, settings):
        found[SkipReason.NOT_ELIGIBLE] = Message.join(reasons)
    found |= _against_testing(candidate.candidacy)
    if unavailable:
        found[SkipReason.UNAVAILABLE] = unavailable
    if pick.counted_kw * 100 < pick.reduce_kw * settings.min_counted_percent:
        found[SkipReason.LOW_PROGRAMME] = Message(
            "skip.low_programme",
            counted_kw=kw(pick.counted_kw),
            min_counted_percent=settings.min_counted_percent,
        )
    return [Skip(unit.code, reason, detail) for reason, detail in found.items()]


def _against_testing(test: Candidacy | None) -> dict[SkipReason, Message]:
    if test and test.grounds is Grounds.NO_ATTEMPTS_LEFT:
        return {SkipReason.NO_ATTEMPTS_LEFT: test.detail}
    if test and not test.is_due:
        return {SkipReason.NOT_DUE: Message("skip.not_due", test=test.detail)}
    return {}
