"""From when and until when a change to the registry holds."""

from dataclasses import dataclass
from datetime import datetime

from gateway.rules.periods import ALWAYS, Period
from gateway.store.database import Row


@dataclass(frozen=True, slots=True)
class Dates:
    valid_from: datetime | None = None
    valid_to: datetime | None = None

    def validity(self, now: datetime, *, is_new: bool) -> Period:
        """By default a change holds from now, and a new record for all time."""
        start = self.valid_from or (ALWAYS.start if is_new else now)
        return Period(start, self.valid_to or ALWAYS.end)

    def warnings(self, *, is_new: bool) -> list[str]:
        if is_new or self.valid_to is None:
            return []
        return ["From valid_to, whatever was stored before applies again."]


def dated(row: Row, validity: Period) -> Row:
    return row | {"valid_from": validity.start, "valid_to": validity.end}


def shown_at(validity: Period, now: datetime) -> datetime:
    """The instant at which to show a record just stored."""
    return (
        now
        if now in validity
        else max(validity.start, min(now, validity.end - datetime.resolution))
    )
