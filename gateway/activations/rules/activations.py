"""An activation: the operator's request for power over a window, and its shifts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, Protocol

import msgspec

from gateway.core.periods import Period
from gateway.orders.rules.orders import ActivationKind


class Request(Protocol):
    """What an operator asks for, before the instant of issue has fixed its window."""

    def at(self, now: datetime, /) -> "ActivationRequest":
        """Return what is asked for if it is issued at `now`."""

    def repeats(self, earlier: "ActivationRequest", now: datetime, /) -> bool:
        """Say whether it asks for the same power, at the same time, as an earlier request.

        Reasons and shifts do not tell two apart: two operators may each answer the same need.
        """


class ActivationRequest(msgspec.Struct, frozen=True, kw_only=True):
    """A need to cover from the queue, or units by name, over a window.

    Its JSON is stored in the audit log, and as the digest behind an idempotency key.
    """

    period: Period
    need_kw: Decimal | None = None
    units: tuple[str, ...] | None = None
    shift_minutes: int | None = None
    service: str
    kind: ActivationKind = ActivationKind.REAL
    reason: str | None = None
    # What else the service needs to know, as JSON. The stored name is that of its first use.
    terms: Mapping[str, Any] | None = msgspec.field(default=None, name="interruption")

    def at(self, _now: datetime, /) -> "ActivationRequest":
        return self

    def repeats(self, earlier: "ActivationRequest", _now: datetime, /) -> bool:
        is_same_time = (self.kind, self.period) == (earlier.kind, earlier.period)
        return is_same_time and earlier.asks_for(self.service, self.need_kw, self.units)

    def asks_for(self, service: str, need_kw: Decimal | None, units: Sequence[str] | None) -> bool:
        is_same_need = (self.service, self.need_kw) == (service, need_kw)
        return is_same_need and set(self.units or ()) == set(units or ())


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
