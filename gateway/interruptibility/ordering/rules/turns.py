"""Who is interrupted: the units named, or those whose turn it is. PO 15.2, 5."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from gateway.activations.rules.plans import (
    Pick,
    ShiftPlan,
    Skip,
    SkipReason,
    allow_for,
    worst_outage,
)
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, MINUTE, Period, madrid_months
from gateway.interruptibility.contracts.rules import presets, usage
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.usage import Booking, HourLimit
from gateway.interruptibility.ordering.rules.requests import Interruption
from gateway.orders.rules.duties import Interrupt, Option
from gateway.registry.rules.records import Unit, kw
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.rules.unavailabilities import Outage

# A provider stays responsible whatever it declares, so by name these only give a warning.
_OVERRIDDEN_BY_NAME = (SkipReason.UNAVAILABLE, SkipReason.LOW_PROGRAMME)
_ACK_MINUTES = {Option.A: 1, Option.B: 5, Option.C: 15}


@dataclass(frozen=True, slots=True)
class Candidate:
    """A contract as it stands for one shift."""

    contract: Contract
    unit: Unit
    site_count: int
    baseline: Baseline
    ordered: Sequence[Period] = ()  # its unit's orders that stand
    outages: Sequence[Outage] = ()
    bookings: Sequence[Booking] = ()
    exclusion: Message | None = None  # why it is out of the service


def settings_for_option(option: Option, settings: OrderSettings) -> OrderSettings:
    """Return the settings with an option's notice, and a shorter time to acknowledge."""
    return replace(
        settings,
        notice_minutes=presets.NOTICE_MINUTES[option],
        ack_minutes=min(settings.ack_minutes, _ACK_MINUTES[option]),
    )


def pick_in_turn(
    shift: Period,
    need_kw: Decimal,
    candidates: Iterable[Candidate],
    terms: Interruption,
    settings: OrderSettings,
    room_kw: Decimal | None = None,
) -> ShiftPlan:
    """Take whoever has waited longest until the need is covered, ordering `room_kw` at most."""
    plan = ShiftPlan(shift, need_kw)
    local = (
        candidate
        for candidate in candidates
        if terms.zone in (None, candidate.contract.zone)
        and terms.distributor in (None, candidate.contract.distributor)
    )
    for candidate in sorted(
        local, key=lambda each: (usage.last_turn(each.bookings, terms.use), each.contract.unit)
    ):
        if not plan.missing_kw:
            break
        pick, objections = _assess(candidate, shift, terms, settings)
        if room_kw is not None and pick.reduce_kw > (left_kw := room_kw - plan.ordered_kw):
            detail = Message(
                "skip.over_economic_limit", reduce_kw=kw(pick.reduce_kw), left_kw=kw(left_kw)
            )
            objections.append(Skip(candidate.contract.unit, SkipReason.OVER_ECONOMIC_LIMIT, detail))
        plan.consider(pick, objections, overridden=())
    return plan


def pick_by_name(
    shift: Period, named: dict[str, Candidate | None], terms: Interruption, settings: OrderSettings
) -> ShiftPlan:
    plan = ShiftPlan(shift, Decimal(0), named=True)
    for unit, candidate in named.items():
        if candidate is None:
            plan.skips.append(Skip(unit, SkipReason.NO_CONTRACT, Message("skip.no_contract")))
            continue
        plan.consider(*_assess(candidate, shift, terms, settings), _OVERRIDDEN_BY_NAME)
    plan.need_kw = plan.counted_kw
    return plan


def refusal(plan: ShiftPlan) -> InvalidError:
    """Return the error for a plan that skips a named unit. The first skip gives its code."""
    first = plan.skips[0]
    cause = Message(
        "interruptibility.cannot_interrupt", unit=first.unit, period=plan.period, first=first.detail
    )
    advice = Message("interruptibility.leave_it_out") if plan.picks else None
    facts = {"unit": first.unit, "skipped": plan.skipped_facts(), **first.facts}
    return InvalidError(first.reason, Message.join([cause, advice]), facts=facts)


def _assess(
    candidate: Candidate, shift: Period, terms: Interruption, settings: OrderSettings
) -> tuple[Pick, list[Skip]]:
    outage = worst_outage(candidate.outages, shift)
    pick, unavailable = allow_for(_pick(candidate, shift, terms, settings), outage, settings)
    unit, objections = pick.unit.code, list(_objections(candidate, shift, terms.option))
    if unavailable:
        objections.append(Skip(unit, SkipReason.UNAVAILABLE, unavailable))
    if pick.counted_kw * 100 < pick.reduce_kw * settings.min_counted_percent:
        detail = Message("skip.low_above_residual", counted_kw=kw(pick.counted_kw))
        objections.append(Skip(unit, SkipReason.LOW_PROGRAMME, detail))
    return pick, objections


def _pick(
    candidate: Candidate, shift: Period, terms: Interruption, settings: OrderSettings
) -> Pick:
    """Return a pick that counts for its programme above the residual power, up to its blocks."""
    contract, baseline = candidate.contract, candidate.baseline
    spare_kw = (baseline[q].kw - contract.pmax_kw for q in shift.quarters() if q in baseline)
    return Pick(
        candidate.unit,
        Interrupt(
            contract.code, terms.option, terms.use, contract.pmax_kw, contract.associated_generation
        ),
        contract.awarded_kw(),
        max(Decimal(0), min([contract.awarded_kw(), *spare_kw])),
        candidate.site_count,
        settings,
    )


def _objections(candidate: Candidate, shift: Period, option: Option) -> Iterator[Skip]:
    contract, unit = candidate.contract, candidate.contract.unit
    if candidate.exclusion:
        yield Skip(unit, SkipReason.EXCLUDED, candidate.exclusion)
    if option not in contract.preset.options:
        yield Skip(unit, SkipReason.NO_SUCH_OPTION, Message("skip.no_such_option", option=option))
    if candidate.site_count != 1:
        detail = Message("skip.not_one_site", site_count=candidate.site_count)
        yield Skip(unit, SkipReason.NOT_ELIGIBLE, detail)
    if clash := next((period for period in candidate.ordered if period.overlaps(shift)), None):
        detail = Message("skip.overlapping_order", clash=clash)
        yield Skip(unit, SkipReason.OVERLAPPING_ORDER, detail)
    yield from _limits_broken(candidate, shift)


def _limits_broken(candidate: Candidate, shift: Period) -> Iterator[Skip]:
    unit = candidate.contract.unit
    if len(row := usage.row_with(shift, candidate.bookings)) >= presets.MOST_IN_A_ROW:
        detail = Message(
            "skip.orders_in_a_row",
            most_in_a_row=presets.MOST_IN_A_ROW,
            count=len(row),
            start=Period(row[0].start, row[-1].end),
            least_break_minutes=presets.LEAST_BREAK_MINUTES,
        )
        facts = {"limit": SkipReason.ORDERS_IN_A_ROW, "most": presets.MOST_IN_A_ROW, "left": 0}
        yield Skip(unit, SkipReason.ORDERS_IN_A_ROW, detail, facts)
    for each in usage.allowances(candidate.contract, candidate.bookings, madrid_months(shift)):
        if not each.admits(shift):
            code = "skip.monthly_hours" if each.limit is HourLimit.MONTH else "skip.yearly_hours"
            left = Message("minutes", count=each.left // MINUTE)
            detail = Message(code, hours=each.most // HOUR, left=left)
            facts = {"limit": each.limit, "most": each.most / HOUR, "left": each.left / HOUR}
            yield Skip(unit, SkipReason(each.limit), detail, facts)
