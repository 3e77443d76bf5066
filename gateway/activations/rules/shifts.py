"""When an activation may run, and how it is cut into shifts. Capacity procedure, 12.2."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MINUTE, QUARTER, Period, ceil, iso, madrid, require_aligned
from gateway.schedules.rules.stress_hours import require_stress_hours


def earliest_start(now: datetime, parameters: OrderSettings) -> datetime:
    return ceil(now.astimezone(UTC) + parameters.notice)


def has_notice(start: datetime, now: datetime, parameters: OrderSettings) -> bool:
    return start.astimezone(UTC) - now >= parameters.notice


def require_notice(start: datetime, now: datetime, parameters: OrderSettings) -> None:
    if not has_notice(start, now, parameters):
        earliest = earliest_start(now, parameters)
        raise InvalidError(
            "notice_too_short.orders_need",
            notice_minutes=parameters.notice_minutes,
            now=madrid(now),
            earliest=madrid(earliest),
            start=madrid(start),
            facts={"earliest_start": iso(earliest)},
        )


def require_duration(period: Period, parameters: OrderSettings) -> None:
    if period.length < parameters.min_duration:
        raise InvalidError(
            "too_short.order_lasts",
            min_duration_minutes=parameters.min_duration_minutes,
            period=period,
            length=period.length // MINUTE,
            start=madrid(period.start + parameters.min_duration),
            facts={"min_minutes": parameters.min_duration_minutes},
        )


def check_window(
    window: Period, now: datetime, stress_hours: Sequence[Period], parameters: OrderSettings
) -> None:
    require_aligned(window)
    require_duration(window, parameters)
    require_notice(window.start, now, parameters)
    require_stress_hours(window, stress_hours)


def cut_into_shifts(
    window: Period, shift_minutes: int | None, parameters: OrderSettings
) -> list[Period]:
    """A remainder shorter than an order may be joins the last shift."""
    if shift_minutes is None:
        return [window]
    length = timedelta(minutes=shift_minutes)
    if length % QUARTER:
        raise InvalidError("not_aligned.shift_minutes", shift_minutes=shift_minutes)
    if length < parameters.min_duration:
        raise InvalidError(
            "too_short.shift_minutes",
            shift_minutes=shift_minutes,
            min_duration_minutes=parameters.min_duration_minutes,
            facts={"min_minutes": parameters.min_duration_minutes},
        )
    shifts, start = [], window.start
    while window.end - (start + length) >= parameters.min_duration:
        shifts.append(Period(start, start + length))
        start += length
    return [*shifts, Period(start, window.end)]
