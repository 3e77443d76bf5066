"""When an activation may run, and how it is cut into shifts. Capacity procedure, 12.2."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MINUTE, QUARTER, Period, ceil, iso, madrid, require_aligned
from gateway.schedules.rules.stress_hours import require_stress_hours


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
