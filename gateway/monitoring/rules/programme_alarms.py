"""When a unit lacks the programme that an order in the stress hours would be verified against."""

from collections.abc import Collection, Sequence
from datetime import date, datetime, time, timedelta

from gateway.core.messages import Message
from gateway.core.periods import MADRID, iso
from gateway.events.rules.alarms import Alarm, AlarmKind
from gateway.registry.rules.records import Unit

DUE_AT = time(12)  # on the day before, when the day-ahead market closes


def days_due(now: datetime) -> list[date]:
    """Return today, and tomorrow once its programmes are due."""
    local = now.astimezone(MADRID)
    return [local.date() + timedelta(days=n) for n in range(1 + (local.time() >= DUE_AT))]


def subject(unit: str, day: date) -> str:
    return f"unit:{unit}:{day}"


def of_unit(
    unit: Unit, day: date, stress_quarters: Sequence[datetime], planned: Collection[datetime]
) -> list[Alarm]:
    missing = [q for q in stress_quarters if q not in planned and unit.firm_kw(q)]
    if not (missing and unit.kind.is_demand):
        return []
    facts = {"unit": unit.code, "count": len(missing), "first": missing[0].astimezone(MADRID)}
    detail = Message("alarms.programme_missing", **facts)
    data = {"unit": unit.code, "day": str(day), "quarters": len(missing), "first": iso(missing[0])}
    return [
        Alarm(AlarmKind.PROGRAMME_MISSING, subject(unit.code, day), detail, data, unit.provider)
    ]
