"""An activation: the operator's call for power over a window, and its shifts."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.rules.orders import ActivationKind, Service
from gateway.rules.periods import Period


@dataclass(frozen=True, slots=True)
class Call:
    """What the operator asks for: a need to cover from the queue, or units by name."""

    period: Period
    need_kw: Decimal | None = None
    units: tuple[str, ...] | None = None
    shift_minutes: int | None = None
    service: Service = Service.CAPACITY
    kind: ActivationKind = ActivationKind.REAL
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class Activation:
    id: int
    call: Call  # as last amended
    issued_at: datetime
    issued_by: str
    cancelled_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Shift:
    number: int  # from 1
    period: Period
    need_kw: Decimal
    dropped: bool = False  # by an amendment that ends the activation before it
