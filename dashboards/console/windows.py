"""Choosing an activation's window on Madrid's clock, whatever the browser's zone."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from dashboards.console.listing import days
from dashboards.console.wording import Wording, madrid_time
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import MINUTE, Period, merge

NEXT_DAY = " +1"


def starts(day: date) -> dict[str, datetime]:
    """Return a day's quarter-hours by name: `18:00`, or in October `02:00 CEST`, `02:00 CET`."""
    return {_name(quarter): quarter for quarter in days(day, day).quarters()}


def ends(day: date) -> dict[str, datetime]:
    """Return a window's possible ends by name: `00:15` to `24:00`, then `00:15 +1` onwards."""
    _, *today = starts(day).items()
    (_, midnight), *tomorrow = starts(day + timedelta(days=1)).items()
    return dict(today) | {"24:00": midnight} | {name + NEXT_DAY: at for name, at in tomorrow}


def from_fields(day: date, start: str, end: str) -> Period:
    return Period(_instant("start", start, starts(day)), _instant("end", end, ends(day)))


def to_fields(window: Period) -> tuple[date, str, str]:
    """Return a form's day, start and end for a window that ends by the next day."""
    day = madrid_time(window.start).date()
    start = next(name for name, at in starts(day).items() if at == window.start)
    return day, start, next(name for name, at in ends(day).items() if at == window.end)


def parse_time(field: str, day: date, text: str) -> datetime:
    """Read any minute of a day, as `9:07`, or as `02:07 CEST` in the hour that October repeats."""
    clock, _, zone = " ".join(text.upper().split()).partition(" ")
    minutes = (quarter + n * MINUTE for quarter in starts(day).values() for n in range(15))
    return _instant(field, f"{clock:0>5} {zone}".strip(), {_name(at): at for at in minutes})


def parse_time_after(field: str, start: datetime, text: str) -> datetime:
    """Read a minute of the day of `start` or, if that is not later, of the next."""
    day, text = madrid_time(start).date(), text.replace("24:00", "00:00")
    same_day = parse_time(field, day, text)
    return same_day if same_day > start else parse_time(field, day + timedelta(days=1), text)


def usable_stretches(
    stress_hours: Sequence[Period], earliest: datetime, least: timedelta
) -> list[Period]:
    """Return what is left of each stretch of stress hours, if an order still fits in it."""
    return [
        Period(start, stretch.end)
        for stretch in merge(stress_hours)
        if stretch.end - (start := max(stretch.start, earliest)) >= least
    ]


def _name(instant: datetime) -> str:
    return " ".join(Wording("en").time(instant).split())


def _instant(field: str, name: str, choices: dict[str, datetime]) -> datetime:
    if name in choices:
        return choices[name]
    label = Message(f"time_field.{field}")
    if f"{name[:5]} CET{name[5:]}" in choices:
        raise InvalidError("ambiguous_time.typed", field=label, time=name[:5])
    raise InvalidError("no_such_time.typed", field=label, time=name)
