"""What sites send, and which of it Relevo accepts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import EPOCH, MADRID, iso, madrid
from gateway.metering.rules.meter_readings import MeterReading
from gateway.registry.rules.records import Party

MAX_AHEAD = timedelta(minutes=5)
MOST_YEARS_BACK = 10  # for a meter file: each month that has a reading costs every query a little
RECORD_LENGTHS = (timedelta(minutes=5), timedelta(minutes=15))


class Sender(NamedTuple):
    party: Party
    code: str


class Reading(NamedTuple):
    """A measurement at an instant. Identified by site and `ts`; each field's first value stays."""

    site: str | None  # None where the sender is the site
    ts: datetime
    p_kw: float | None
    q_kvar: float | None = None
    e_kwh: float | None = None
    gen_kw: float | None = None


class Record(NamedTuple):
    """The energy of 5 or 15 minutes, as the provider reports it."""

    site: str | None
    reading: MeterReading


class Reason(StrEnum):
    """Why something that a site sent was set aside."""

    MALFORMED = "malformed"
    NOT_FINITE = "not_finite"
    OUT_OF_RANGE = "out_of_range"
    TOO_LARGE = "too_large"
    UNKNOWN_SITE = "unknown_site"
    IN_THE_FUTURE = "in_the_future"
    TOO_OLD = "too_old"
    CONFLICT = "conflict"
    BAD_ACK = "bad_ack"
    RATE_LIMITED = "rate_limited"


@dataclass(frozen=True, slots=True)
class Refused:
    reason: Reason
    detail: Message
    site: str | None = None

    @classmethod
    def because(cls, reason: Reason, code: str, /, **arguments: object) -> "Refused":
        return cls(reason, Message(code, **arguments))


Item = Reading | Record | Refused


class Envelope(NamedTuple):
    """One message from the field, as ingest takes it."""

    sender: Sender | None  # None for the gateway's own staff and pollers, who may name any site
    payload: bytes
    items: Sequence[Item]

    def claimed_site(self, index: int) -> str | None:
        """Return the site that an item speaks for, whether or not its sender may."""
        if self.sender and self.sender.party is Party.SITE:
            return self.sender.code
        return self.items[index].site


RefusedItem = tuple[Envelope, int, Refused]  # with its index among the envelope's items


@dataclass(frozen=True, slots=True)
class Window:
    """The times that a live reading may carry at this moment."""

    oldest: datetime
    newest: datetime

    @classmethod
    def at(cls, now: datetime, raw_retention: timedelta) -> "Window":
        return cls(now - raw_retention, now + MAX_AHEAD)

    def refusal(self, field: str, instant: datetime) -> Refused | None:
        if instant > self.newest:
            at, now = iso(instant), iso(self.newest - MAX_AHEAD)
            return Refused.because(
                Reason.IN_THE_FUTURE, "ingest.in_the_future", field=field, instant=at, newest=now
            )
        if instant < self.oldest:
            at, oldest = iso(instant), iso(self.oldest)
            return Refused.because(
                Reason.TOO_OLD, "ingest.too_old", field=field, instant=at, oldest=oldest
            )
        return None


def refuse_if_ancient(site: str, start_seconds: int, now: datetime) -> None:
    """Refuse a meter file whose first reading for a site starts at this Unix time."""
    start = EPOCH + timedelta(seconds=start_seconds)
    first_year = now.astimezone(MADRID).year - MOST_YEARS_BACK
    if start.astimezone(MADRID).year < first_year:
        raise InvalidError("too_old", start=madrid(start), site=site, first_year=first_year)
