"""An activation: the operator's call for power over a window, and its shifts."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.core.periods import MINUTE, Period
from gateway.interruptibility.ordering.rules.requests import (
    Interruption,
    Timing,
    earliest_start,
    window_of,
)
from gateway.orders.rules.orders import ActivationKind, Service


@dataclass(frozen=True, slots=True)
class ActivationRequest:
    """What the operator asks for: a need to cover from the queue, or units by name."""

    period: Period
    need_kw: Decimal | None = None
    units: tuple[str, ...] | None = None
    shift_minutes: int | None = None
    service: Service = Service.CAPACITY
    kind: ActivationKind = ActivationKind.REAL
    reason: str | None = None
    interruption: Interruption | None = None


@dataclass(frozen=True, slots=True)
class InterruptionRequest:
    """A call whose window may hang on the instant at which it is issued."""

    timing: Timing
    interruption: Interruption
    need_kw: Decimal | None = None
    units: tuple[str, ...] | None = None
    shift_minutes: int | None = None
    reason: str | None = None

    def at(self, now: datetime) -> ActivationRequest:
        return ActivationRequest(
            window_of(self.timing, self.interruption.option, now),
            self.need_kw,
            self.units,
            self.shift_minutes,
            Service.INTERRUPTIBILITY,
            reason=self.reason,
            interruption=self.interruption,
        )


@dataclass(frozen=True, slots=True)
class Activation:
    id: int
    request: ActivationRequest  # as last amended
    issued_at: datetime
    issued_by: str
    cancelled_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Shift:
    number: int  # from 1
    period: Period
    need_kw: Decimal
    dropped: bool = False  # by an amendment that ends the activation before it


def is_twin(
    asked: ActivationRequest | InterruptionRequest, earlier: ActivationRequest, now: datetime
) -> bool:
    """Say whether a request asks for the same power, at the same time, as an earlier one.

    Reasons and shifts do not tell two apart: two operators may answer one need, each in its way.
    """
    if (asked.need_kw, set(asked.units or ())) != (earlier.need_kw, set(earlier.units or ())):
        return False
    if isinstance(asked, ActivationRequest):
        return (asked.service, asked.kind, asked.period) == (
            earlier.service,
            earlier.kind,
            earlier.period,
        )
    if earlier.interruption is None or _reach(asked.interruption) != _reach(earlier.interruption):
        return False
    timing, period = asked.timing, earlier.period
    if timing.start is None:
        starts_alike = period.start <= earliest_start(asked.interruption.option, now)
    else:  # option A moves a start in the last minute to the instant of issue
        starts_alike = abs(timing.start - period.start) <= MINUTE
    return starts_alike and (
        timing.end == period.end or (timing.minutes or 0) * MINUTE == period.length
    )


def _reach(interruption: Interruption) -> tuple[object, ...]:
    return interruption.option, interruption.use, interruption.zone, interruption.distributor
