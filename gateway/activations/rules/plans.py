"""The plan of a shift: the units that are picked for it, and those that are skipped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.orders.rules.duties import Duty
from gateway.registry.rules.records import Unit, kw
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.rules.unavailabilities import Outage

_SKIPS_QUOTED = 5


class SkipReason(StrEnum):
    OVERLAPPING_ORDER = "overlapping_order"
    NO_AWARD = "no_award"
    DISQUALIFICATION = "disqualification"
    WITHDRAWAL = "withdrawal"
    NOT_ELIGIBLE = "not_eligible"
    UNAVAILABLE = "unavailable"
    LOW_PROGRAMME = "low_programme"
    ORDER_CANCELLED = "order_cancelled"
    NOT_DUE = "not_due"
    NO_ATTEMPTS_LEFT = "no_attempts_left"
    NO_CONTRACT = "no_contract"
    EXCLUDED = "excluded"
    NO_SUCH_OPTION = "no_such_option"
    ORDERS_IN_A_ROW = "orders_in_a_row"
    MONTHLY_HOURS = "monthly_hours"
    YEARLY_HOURS = "yearly_hours"
    OVER_ECONOMIC_LIMIT = "over_economic_limit"


@dataclass(frozen=True, slots=True)
class Pick:
    """A unit that is to be ordered, and the terms of its order."""

    unit: Unit
    duty: Duty
    reduce_kw: Decimal
    counted_kw: Decimal  # what it counts for against the need
    site_count: int
    settings: OrderSettings  # frozen with the order
    baseline: Baseline = field(default_factory=dict)
    is_due: bool = True  # False for a unit that is tested although no test is due
    unavailable_kw: Decimal = Decimal(0)  # declared, and left out of `counted_kw`


@dataclass(frozen=True, slots=True)
class Skip:
    unit: str
    reason: SkipReason
    detail: Message
    facts: Mapping[str, object] = field(default_factory=dict)  # for a refusal; never stored


def worst_outage(outages: Sequence[Outage], shift: Period) -> Outage | None:
    """Return the largest outage that touches a shift. Outages do not add up, as in availability."""
    during = (outage for outage in outages if outage.period.overlaps(shift))
    return max(during, key=lambda outage: outage.kw or Decimal("Infinity"), default=None)


def allow_for(
    pick: Pick, outage: Outage | None, settings: OrderSettings
) -> tuple[Pick, Message | None]:
    """Count a pick without the power that is unavailable, or say why that leaves too little.

    It is still ordered, and answers, for all its power (capacity procedure, 11.1).
    """
    if outage is None:
        return pick, None
    if outage.kw is None or outage.kw >= pick.reduce_kw:
        return pick, Message("skip.unavailable", outage=outage.period)
    left_kw = pick.reduce_kw - outage.kw
    if left_kw * 100 < pick.reduce_kw * settings.min_counted_percent:
        return pick, Message("skip.little_available", outage=outage.period, left=kw(left_kw))
    return replace(pick, counted_kw=min(pick.counted_kw, left_kw), unavailable_kw=outage.kw), None


@dataclass(slots=True)
class ShiftPlan:
    period: Period
    need_kw: Decimal
    picks: list[Pick] = field(default_factory=list)
    skips: list[Skip] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    counted_kw: Decimal = Decimal(0)
    ordered_kw: Decimal = Decimal(0)
    named: bool = False

    @property
    def is_short(self) -> bool:
        return bool(self.skips if self.named else self.missing_kw)

    @property
    def missing_kw(self) -> Decimal:
        return max(Decimal(0), self.need_kw - self.counted_kw)

    def skipped_facts(self) -> list[dict[str, object]]:
        """Return the skips as a refusal lists them."""
        return [{"unit": s.unit, "reason": s.reason, "detail": s.detail} for s in self.skips]

    def skip_excluded(self, units: Sequence[str]) -> None:
        """List first each unit that the operator has kept out, wherever it is in the queue."""
        excluded = {u: Skip(u, SkipReason.EXCLUDED, Message("skip.excluded")) for u in units}
        self.skips = [*excluded.values(), *(s for s in self.skips if s.unit not in excluded)]

    def consider(
        self, pick: Pick, objections: Sequence[Skip], overridden: Sequence[SkipReason]
    ) -> bool:
        """Take a unit unless an objection stands, and say whether it was taken."""
        if skip := next((o for o in objections if o.reason not in overridden), None):
            self.skips.append(skip)
            return False
        self.picks.append(pick)
        self.counted_kw += pick.counted_kw
        self.ordered_kw += pick.reduce_kw
        if pick.unavailable_kw:
            self.warnings.append(
                Message(
                    "activations.partly_unavailable",
                    unit=pick.unit.code,
                    unavailable=kw(pick.unavailable_kw),
                    period=self.period,
                    counted=kw(pick.counted_kw),
                    ordered=kw(pick.reduce_kw),
                )
            )
        if objections:
            unit, details = pick.unit.code, Message.join(each.detail for each in objections)
            self.warnings.append(
                Message("activations.named_all_the_same", unit=unit, details=details)
                if self.named
                else Message("activations.ordered_all_the_same", unit=unit, details=details)
            )
        return True


def review(plans: Sequence[ShiftPlan], *, allow_partial: bool) -> list[Message]:
    """Return the warnings. Refuse a shortage, unless it is allowed and some unit is picked."""
    short = [plan for plan in plans if plan.is_short]
    if short and not (allow_partial and any(plan.picks for plan in plans)):
        first = short[0]
        skips = (
            Message("activations.skip", unit=skip.unit, skip=skip.detail)
            for skip in first.skips[:_SKIPS_QUOTED]
        )
        advice = (
            Message("activations.ask_for_less") if first.picks else Message("activations.no_unit")
        )
        raise InvalidError(
            "insufficient_capacity",
            Message.join([_shortage(first), advice, *skips]),
            facts={"available_kw": float(first.counted_kw), "skipped": first.skipped_facts()},
        )
    return [*map(_shortage, short), *(warning for plan in plans for warning in plan.warnings)]


def _shortage(plan: ShiftPlan) -> Message:
    if plan.missing_kw:
        counted, need = kw(plan.counted_kw), kw(plan.need_kw)
        return Message("activations.shift_short", period=plan.period, counted=counted, need=need)
    skipped = len(plan.skips)
    return Message("activations.named_skipped", period=plan.period, skipped=skipped)
