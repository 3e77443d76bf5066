"""The words that every service's verdicts share."""

from decimal import Decimal
from enum import StrEnum

from gateway.core.messages import Message

ZERO = Decimal(0)
LOOK_BACK_DAYS = 14  # how far before an order its verdict may look for like days


class Verdict(StrEnum):
    PENDING = "pending"
    PASSED = "passed"
    FAILED = "failed"
    UNVERIFIABLE = "unverifiable"
    VOID = "void"

    def heading(self, *, provisional: bool = False) -> Message:
        """Return the word that opens a verdict's summary."""
        word = Message(f"verdicts.heading.{self}")
        return Message("verdicts.provisional", verdict=word) if provisional else word


class Direction(StrEnum):
    """What an order asks: to consume less or, in a generating unit's test, to deliver energy."""

    REDUCE = "reduce"
    DELIVER = "deliver"


class Flag(StrEnum):
    """What an operator sees before deciding a verdict. Some keep it from being final."""

    LATE_NOTICE = "late_notice"
    DECLINED = "declined"
    UNAVAILABLE = "unavailable"
    PROGRAMME_MISSING = "programme_missing"
    PROGRAMME_INCORRECT = "programme_incorrect"
    PROGRAMME_INFLATED = "programme_inflated"
    PROGRAMME_STALE = "programme_stale"
    PROGRAMME_ANNULLED = "programme_annulled"
    METERING_MISSING = "metering_missing"
    METERING_SUSPECT = "metering_suspect"
    METERING_CONFLICT = "metering_conflict"
    HOURLY_METERING = "hourly_metering"
    RECORDS_DISPUTED = "records_disputed"
    HIDDEN_UNAVAILABILITY = "hidden_unavailability"

    @property
    def meaning(self) -> Message:
        return Message(f"verdicts.flag.{self}")
