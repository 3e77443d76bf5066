"""When a thermal or storage unit may be tested, and for how long. Capacity procedure, 12.4.2-3."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from gateway.activations.rules.activations import ActivationRequest
from gateway.activations.rules.shifts import check_window, cut_into_shifts
from gateway.capacity.ordering.rules.candidacy import settings_for_test
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, madrid
from gateway.core.settlement_settings import SettlementSettings
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.orders import Order
from gateway.registry.rules.records import Unit, UnitKind


def check_test_window(
    request: ActivationRequest,
    named: Sequence[Unit],
    now: datetime,
    stress_hours: Sequence[Period],
    parameters: OrderSettings,
    terms: SettlementSettings,
) -> None:
    """Refuse a test's window unless it suits each unit named, the longest notice first."""
    own = [(settings_for_test(unit, parameters, terms), unit) for unit in named]
    for rules, unit in sorted(own, key=lambda pair: -pair[0].notice_minutes):
        if unit.kind.is_tested_by_output:
            try:
                _check_delivery(request, unit, now, stress_hours, rules)
            except InvalidError as error:
                kind = Message(f"verdicts.generator.{unit.kind}")
                said = Message("verdicts.in_test", kind=kind, unit=unit.code, error=error)
                raise InvalidError(error.code, said, facts=error.facts) from None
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
            "too_long.lasts_exactly",
            min_duration_minutes=rules.min_duration_minutes,
            end=madrid(request.period.start + rules.min_duration),
        )
    if len(cut_into_shifts(request.period, request.shift_minutes, rules)) > 1:
        raise InvalidError("one_shift_only")


def require_amendable(orders: Iterable[Order]) -> None:
    """Refuse a generating unit's test: no other unit can stand in, nor may its length change."""
    for tested in orders:
        if isinstance(tested.duty, Deliver):
            kind = Message(f"verdicts.generator.{tested.duty.generator}")
            raise ConflictError(
                "test_not_amendable",
                activation_id=tested.activation_id,
                kind=kind,
                unit=tested.unit,
            )
