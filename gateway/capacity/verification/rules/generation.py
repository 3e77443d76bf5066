"""What sets apart the tests of thermal and storage units. Capacity procedure, 12.4.2 and 12.4.3."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from gateway.activations.rules.activations import ActivationRequest
from gateway.activations.rules.shifts import check_window, cut_into_shifts
from gateway.capacity.ordering.rules.candidacy import parameters_for
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, madrid, merge
from gateway.core.settlement_settings import SettlementSettings
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.evidence import Decision
from gateway.orders.rules.orders import Order
from gateway.orders.rules.verification import Verdict, Verification
from gateway.registry.rules.records import Unit, UnitKind


def check_test_window(
    request: ActivationRequest,
    named: Sequence[Unit],
    now: datetime,
    stress_hours: Sequence[Period],
    parameters: OrderSettings,
    terms: SettlementSettings,
) -> None:
    """A test's window must suit each unit that it names. The longest notice is checked first."""
    own = [(parameters_for(unit, parameters, terms), unit) for unit in named]
    for rules, unit in sorted(own, key=lambda pair: -pair[0].notice_minutes):
        if unit.kind.is_tested_by_output:
            try:
                _check_delivery(request, unit, now, stress_hours, rules)
            except InvalidError as error:
                detail = f"Test of {unit.kind} unit {unit.code}: {error.detail}"
                raise InvalidError(error.code, detail, **error.facts) from None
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
            "too_long",
            f"It lasts exactly {rules.min_duration_minutes} minutes. "
            f"End at {madrid(request.period.start + rules.min_duration)}.",
        )
    if len(cut_into_shifts(request.period, request.shift_minutes, rules)) > 1:
        raise InvalidError("one_shift_only", "It has one shift. Leave out shift_minutes.")


def require_amendable(orders: Iterable[Order]) -> None:
    """The queue cannot stand in for a generating unit, nor may its test change length."""
    for tested in orders:
        if isinstance(tested.duty, Deliver):
            raise ConflictError(
                "test_not_amendable",
                f"Activation {tested.activation_id} tests the {tested.duty.generator} unit "
                f"{tested.unit}, so it cannot be amended. Cancel it, and issue another.",
            )


def hidden_unavailability(
    order: Order, result: Verification, decision: Decision | None
) -> list[Period]:
    """The periods that a thermal test has failed, once its failure is final.

    Each is one that is not shown to be within the tolerance. If an operator fails a test that has
    none, they all are.
    """
    verdict, is_final = (decision.verdict, True) if decision else (result.verdict, result.final)
    if order.duty != Deliver(UnitKind.THERMAL) or verdict is not Verdict.FAILED or not is_final:
        return []
    allowed_kw = order.reduce_kw * order.parameters.tolerance_percent / 100
    failed = [p for p in result.periods if p.most_excess_kwh >= allowed_kw * p.period.hours]
    return merge(p.period for p in failed or result.periods)
