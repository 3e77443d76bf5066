"""What a user can say about a file that the file does not say itself."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from adapters.tables.findings import quote, refusal
from adapters.tables.units import UNIT_NAMES, UNITS
from gateway.core.errors import InvalidError
from gateway.core.messages import Message

_CHOICES = {
    "label": ("start", "end"),
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy"),
    "repeated_hour": ("file-order", "skip"),
    "flow": ("import", "export"),
    "cumulative": ("true", "false"),
}
_MINUTES_IN_DAY = 1440
# The plus sign is optional because a query string turns it into a space.
_OFFSET = re.compile(r"(?:UTC)?([+-]?)(0?\d|1[0-4])(?::?([0-5]\d))?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each option is text, as typed in a flag or a query parameter. A wrong one is refused here."""

    timezone: str | None = None  # of times with no offset: Europe/Madrid, UTC, +09:00
    label: str | None = None  # what a single time column marks: start or end
    column: str | None = None  # the header of the values
    unit: str | None = None
    cups: str | None = None  # the supply point to read
    decimal: str | None = None  # point or comma
    date_order: str | None = None  # dmy or mdy
    interval_minutes: str | None = None  # the length of each row, with a single time column
    repeated_hour: str | None = None  # when clocks go back: file-order or skip
    sheet: str | None = None  # of a workbook
    series: str | None = None  # the programming unit to read, of several in a programme
    filename: str | None = None  # a meter file's own name, which may give its version
    flow: str | None = None  # which of a meter's energies to read: import or export
    cumulative: str | None = None  # true if a meter file's values are a counter, false if not

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(ReadOptions)):
            text = (getattr(self, name) or "").strip()
            if text and name in _CHOICES:
                text = text.lower()
                if text not in _CHOICES[name]:
                    raise _wrong(name, text, Message("files.either", choices=_CHOICES[name]))
            object.__setattr__(self, name, text or None)
        if self.unit and self.unit.lower() not in UNITS:
            raise _wrong("unit", self.unit, UNIT_NAMES)
        if self.timezone:
            _parse_zone(self.timezone)
        if self.interval_minutes:
            _parse_minutes(self.interval_minutes)

    @property
    def zone(self) -> tzinfo | None:
        return _parse_zone(self.timezone) if self.timezone else None

    @property
    def interval_seconds(self) -> int | None:
        return _parse_minutes(self.interval_minutes) * 60 if self.interval_minutes else None

    @property
    def is_export(self) -> bool:
        return self.flow == "export"

    @property
    def is_cumulative(self) -> bool:
        return self.cumulative == "true"

    def for_programme(self) -> "ReadOptions":
        """Return the options of the programme that goes with the meter file that these describe."""
        return ReadOptions(timezone=self.timezone)


@dataclass(frozen=True, slots=True)
class PairOptions(ReadOptions):
    """A meter file's options, with those given for its programme as `name=value`."""

    programme: Sequence[str] = ()

    def for_programme(self) -> ReadOptions:
        given = {"timezone": self.timezone}
        names = [field.name for field in fields(ReadOptions)]
        for text in self.programme:
            name, _, value = text.partition("=")
            name = name.strip().replace("-", "_")
            if name not in names or not value:
                raise _wrong("programme", text, Message("files.name_and_value", names=names))
            given[name] = value
        return ReadOptions(**given)


@dataclass(frozen=True, slots=True)
class RecordOptions(ReadOptions):
    """The options of an interruption's records, whose plain file is headed like a programme."""


def _parse_zone(text: str) -> tzinfo:
    if text.upper() in {"UTC", "Z"}:
        return UTC
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise _wrong("timezone", text, Message("files.zone_wanted")) from None


def _parse_minutes(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,3}", text) or _MINUTES_IN_DAY % int(text):
        raise _wrong("interval_minutes", text, Message("files.minutes_wanted"))
    return int(text)


def _wrong(option: str, text: str, wanted: Message) -> InvalidError:
    return refusal("bad_option.read", name=option, text=quote(text), wanted=wanted, option=option)
