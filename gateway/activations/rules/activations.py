"""An activation: the operator's request for power over a window, and its shifts.

When it may run, and how it is cut into shifts: capacity procedure, 12.2.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, Protocol

import msgspec

from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MINUTE, QUARTER, Period, ceil, iso, madrid, require_aligned
from gateway.orders.rules.orders import ActivationKind
from gateway.schedules.rules.stress_hours import require_stress_hours


class Request(Protocol):
    """What an operator asks for, before the instant of issue has fixed its window."""

    def at(self, now: datetime, /) -> "ActivationRequest":
        """Return what is asked for if it is issued at `now`."""

    def repeats(self, earlier: "ActivationRequest", now: datetime, /) -> bool:
        """Say whether it asks for the same power, at the same time, as an earlier request.

        Reasons, shifts and exclusions do not tell two apart: two operators may each answer the
        same need.
        """


class ActivationRequest(msgspec.Struct, frozen=True, kw_only=True):
    """A need to cover from the queue, or units by name, over a window.

    Its JSON is stored in the audit log, and as the digest behind an idempotency key.
    """

    period: Period
    need_kw: Decimal | None = None
    units: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()  # units that are kept out, and keep their place
    shift_minutes: int | None = None
    service: str
    kind: ActivationKind = ActivationKind.REAL
    reason: str | None = None
    # What else the service needs to know, as JSON. The stored name is that of its first use.
    terms: Mapping[str, Any] | None = msgspec.field(default=None, name="interruption")

    @property
    def zone(self) -> str | None:
        return (self.terms or {}).get("zone")

    def at(self, _now: datetime, /) -> "ActivationRequest":
        return self

    def repeats(self, earlier: "ActivationRequest", _now: datetime, /) -> bool:
        if (self.kind, self.period, self.zone) != (earlier.kind, earlier.period, earlier.zone):
            return False
        return earlier.asks_for(self.service, self.need_kw, self.units)

    def asks_for(self, service: str, need_kw: Decimal | None, units: Sequence[str] | None) -> bool:
        is_same_need = (self.service, self.need_kw) == (service, need_kw)
        return is_same_need and set(self.units or ()) == set(units or ())


@dataclass(frozen=True, slots=True)
class Activation:
    id: int
    request: ActivationRequest  # as last amended
    issued_at: datetime
    issued_by: str
    request_digest: str  # as it was first asked for
    cancelled_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Shift:
    number: int  # from 1
    period: Period
    need_kw: Decimal
    dropped: bool = False  # by an amendment that ends the activation before it


def earliest_start(now: datetime, settings: OrderSettings) -> datetime:
    return ceil(now.astimezone(UTC) + settings.notice)


def has_notice(start: datetime, now: datetime, settings: OrderSettings) -> bool:
    return start.astimezone(UTC) - now >= settings.notice


def require_notice(start: datetime, now: datetime, settings: OrderSettings) -> None:
    if not has_notice(start, now, settings):
        earliest = earliest_start(now, settings)
        raise InvalidError(
            "notice_too_short.orders_need",
            notice_minutes=settings.notice_minutes,
            now=madrid(now),
            earliest=madrid(earliest),
            start=madrid(start),
            facts={"earliest_start": iso(earliest)},
        )


def require_duration(period: Period, settings: OrderSettings) -> None:
    if period.length < settings.min_duration:
        raise InvalidError(
            "too_short.order_lasts",
            min_duration_minutes=settings.min_duration_minutes,
            period=period,
            length=period.length // MINUTE,
            start=madrid(period.start + settings.min_duration),
            facts={"min_minutes": settings.min_duration_minutes},
        )


def check_window(
    window: Period, now: datetime, stress_hours: Sequence[Period], settings: OrderSettings
) -> None:
    require_aligned(window)
    require_duration(window, settings)
    require_notice(window.start, now, settings)
    require_stress_hours(window, stress_hours)


def cut_into_shifts(
    window: Period, shift_minutes: int | None, settings: OrderSettings
) -> list[Period]:
    """Cut a window into shifts. A remainder too short for an order joins the last shift."""
    if shift_minutes is None:
        return [window]
    length = timedelta(minutes=shift_minutes)
    if length % QUARTER:
        raise InvalidError("not_aligned.shift_minutes", shift_minutes=shift_minutes)
    if length < settings.min_duration:
        raise InvalidError(
            "too_short.shift_minutes",
            shift_minutes=shift_minutes,
            min_duration_minutes=settings.min_duration_minutes,
            facts={"min_minutes": settings.min_duration_minutes},
        )
    shifts, start = [], window.start
    while window.end - (start + length) >= settings.min_duration:
        shifts.append(Period(start, start + length))
        start += length
    return [*shifts, Period(start, window.end)]
