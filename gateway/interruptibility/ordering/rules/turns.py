"""Who is interrupted: the units named, or those whose turn it is. PO 15.2, 5."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from gateway.activations.rules.plans import Pick, ShiftPlan, Skip, SkipReason
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, MINUTE, Period, madrid_months
from gateway.interruptibility.contracts.rules import usage
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import (
    LEAST_BREAK_MINUTES,
    MOST_IN_A_ROW,
    NOTICE_MINUTES,
)
from gateway.interruptibility.contracts.rules.usage import Booking, HourLimit
from gateway.interruptibility.ordering.rules.requests import Interruption
from gateway.orders.rules.duties import Interrupt, Option
from gateway.registry.rules.records import Unit, kw
from gateway.schedules.rules.programmes import Baseline

# A provider stays responsible whatever it declares, so by name these only give a warning.
_OVERRIDDEN_BY_NAME = (SkipReason.UNAVAILABLE, SkipReason.LOW_PROGRAMME)
_ACK_MINUTES = {Option.A: 1, Option.B: 5, Option.C: 15}


@dataclass(frozen=True, slots=True)
class Holder:
    """A contract as it stands for one shift."""

    contract: Contract
    unit: Unit
    site_count: int
    baseline: Baseline
    ordered: Sequence[Period] = ()  # its unit's orders that stand
    unavailable: Sequence[Period] = ()
    bookings: Sequence[Booking] = ()
    exclusion: str | None = None  # why it is out of the service


def parameters_of(option: Option, parameters: OrderSettings) -> OrderSettings:
    """An interruption has its option's notice, and must be acknowledged in less."""
    return replace(
        parameters,
        notice_minutes=NOTICE_MINUTES[option],
        ack_minutes=min(parameters.ack_minutes, _ACK_MINUTES[option]),
    )


def pick_in_turn(
    shift: Period,
    need_kw: Decimal,
    holders: Iterable[Holder],
    call: Interruption,
    parameters: OrderSettings,
    room_kw: Decimal | None = None,
) -> ShiftPlan:
    """Take whoever has waited longest until the need is covered, ordering `room_kw` at most."""
    plan = ShiftPlan(shift, need_kw)
    local = (
        holder
        for holder in holders
        if call.zone in (None, holder.contract.zone)
        and call.distributor in (None, holder.contract.distributor)
    )
    for holder in sorted(
        local, key=lambda h: (usage.last_turn(h.bookings, call.use), h.contract.unit)
    ):
        if not plan.missing_kw:
            break
        pick = _pick(holder, shift, call, parameters)
        objections = list(_objections(holder, pick, shift, call.option, parameters))
        if room_kw is not None and pick.reduce_kw > (left_kw := room_kw - plan.ordered_kw):
            detail = Message(
                "skip.over_economic_limit", reduce_kw=kw(pick.reduce_kw), left_kw=kw(left_kw)
            )
            objections.append(Skip(holder.contract.unit, SkipReason.OVER_ECONOMIC_LIMIT, detail))
        plan.consider(pick, objections, overridden=())
    return plan


def pick_by_name(
    shift: Period, named: dict[str, Holder | None], call: Interruption, parameters: OrderSettings
) -> ShiftPlan:
    plan = ShiftPlan(shift, Decimal(0), named=True)
    for unit, holder in named.items():
        if holder is None:
            detail = Message("skip.no_contract")
            plan.skips.append(Skip(unit, SkipReason.NO_CONTRACT, detail))
            continue
        pick = _pick(holder, shift, call, parameters)
        objections = list(_objections(holder, pick, shift, call.option, parameters))
        plan.consider(pick, objections, _OVERRIDDEN_BY_NAME)
    plan.need_kw = plan.counted_kw
    return plan


def refusal(plan: ShiftPlan) -> InvalidError:
    """Of a plan that skips a named unit: its code is the limit that the first of them breaks."""
    first = plan.skips[0]
    cause = Message(
        "interruptibility.cannot_interrupt", unit=first.unit, period=plan.period, first=first.detail
    )
    advice = Message("interruptibility.leave_it_out") if plan.picks else None
    facts = {"unit": first.unit, "skipped": plan.skipped_facts(), **first.facts}
    return InvalidError(first.reason, Message.join([cause, advice]), facts=facts)


def _pick(holder: Holder, shift: Period, call: Interruption, parameters: OrderSettings) -> Pick:
    """It counts for what its programme leaves above the residual power, up to its blocks."""
    contract, baseline = holder.contract, holder.baseline
    spare_kw = (baseline[q].kw - contract.pmax_kw for q in shift.quarters() if q in baseline)
    return Pick(
        holder.unit,
        Interrupt(
            contract.code, call.option, call.use, contract.pmax_kw, contract.associated_generation
        ),
        contract.awarded_kw(),
        max(Decimal(0), min([contract.awarded_kw(), *spare_kw])),
        holder.site_count,
        parameters,
    )


def _objections(
    holder: Holder, pick: Pick, shift: Period, option: Option, parameters: OrderSettings
) -> Iterator[Skip]:
    contract, unit = holder.contract, holder.contract.unit
    if holder.exclusion:
        yield Skip(unit, SkipReason.EXCLUDED, Message.verbatim(holder.exclusion))
    if option not in contract.preset.options:
        yield Skip(unit, SkipReason.NO_SUCH_OPTION, Message("skip.no_such_option", option=option))
    if holder.site_count != 1:
        detail = Message("skip.not_one_site", site_count=holder.site_count)
        yield Skip(unit, SkipReason.NOT_ELIGIBLE, detail)
    if clash := next((period for period in holder.ordered if period.overlaps(shift)), None):
        yield Skip(
            unit, SkipReason.OVERLAPPING_ORDER, Message("skip.overlapping_order", clash=clash)
        )
    yield from _limits_broken(holder, shift)
    if outage := next((period for period in holder.unavailable if period.overlaps(shift)), None):
        detail = Message("skip.unavailable", outage=outage)
        yield Skip(unit, SkipReason.UNAVAILABLE, detail)
    if pick.counted_kw * 100 < pick.reduce_kw * parameters.min_counted_percent:
        detail = Message("skip.low_above_residual", counted_kw=kw(pick.counted_kw))
        yield Skip(unit, SkipReason.LOW_PROGRAMME, detail)


def _limits_broken(holder: Holder, shift: Period) -> Iterator[Skip]:
    unit = holder.contract.unit
    if len(row := usage.row_with(shift, holder.bookings)) >= MOST_IN_A_ROW:
        yield Skip(
            unit,
            SkipReason.ORDERS_IN_A_ROW,
            Message(
                "skip.orders_in_a_row",
                most_in_a_row=MOST_IN_A_ROW,
                count=len(row),
                start=Period(row[0].start, row[-1].end),
                least_break_minutes=LEAST_BREAK_MINUTES,
            ),
            {"limit": SkipReason.ORDERS_IN_A_ROW, "most": MOST_IN_A_ROW, "left": 0},
        )
    for each in usage.allowances(holder.contract, holder.bookings, madrid_months(shift)):
        if not each.admits(shift):
            hours, minutes = each.most // HOUR, each.left // MINUTE
            left = Message("minutes", count=minutes)
            yield Skip(
                unit,
                SkipReason(each.limit),
                Message("skip.monthly_hours", hours=hours, left=left)
                if each.limit is HourLimit.MONTH
                else Message("skip.yearly_hours", hours=hours, left=left),
                {"limit": each.limit, "most": each.most / HOUR, "left": each.left / HOUR},
            )
