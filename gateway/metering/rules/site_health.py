"""When a site counts as working, what a gap is, and how often one is asked for again."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

from gateway.core.messages import Message
from gateway.core.periods import madrid
from gateway.metering.rules.telemetry import Doubt

REQUIRED_PERIOD_SECONDS = 12
SLOW_PERIOD_SECONDS = 15  # the required period, with room for jitter
# The reporting period is the median of the last steps between a site's items.
PERIOD_STEPS = 7
PERIOD_LEAST_STEPS = 3
UNKNOWN_PERIOD_SECONDS = 24  # stands in for it until then
RECORDS_WITHIN = timedelta(minutes=30)  # a site sends records if one is this near its latest item

SILENT_PERIODS = 2.5
SILENT_LEAST_SECONDS = 60
REJECTED_WITHIN = timedelta(minutes=15)
REJECTIONS_SUMMED = 100
DOUBTED_WITHIN = timedelta(hours=1)  # from a doubtful quarter-hour's start to the latest item

SKEW_SECONDS = 30
# Late readings show a slow clock only if they stay equally late. A backfill catches up.
SKEW_STEADY_FOR = timedelta(minutes=2)
SKEW_STEADY_SECONDS = 10

GAP_PERIODS = 1.75  # one lost reading makes a gap, and jitter does not
GAP_LEAST_SECONDS = 2
RECORD_SLACK = timedelta(minutes=1)
HISTORY = timedelta(days=7)  # of gaps and rejections

# In real time, so that a fast sandbox asks no faster. One wait comes before each request.
RESEND_WAITS = tuple(timedelta(seconds=s) for s in (2, 120, 600, 1800, 3600, 6 * 3600))
RESEND_ASKS = 3  # a gap that a verdict may rest on gets one for every wait
RESEND_ROUND = timedelta(seconds=1)
RESENDS_PER_ROUND = 250
RESENDS_PER_SITE = 4  # in one round
# After a break at the broker. The first leaves a steady site time to show that it needs none.
RECALL_WAITS = tuple(timedelta(seconds=s) for s in (20, 120, 600))
ANSWERS_AT_RISK = timedelta(minutes=10)  # the last requests before a break, which are made again


class State(StrEnum):
    """The first that applies."""

    DEVICE_FAULT = "modbus_fault"
    READINGS_REJECTED = "readings_rejected"
    NO_CREDENTIALS = "no_credentials"
    NEVER_SEEN = "never_seen"
    SILENT = "silent"
    READINGS_SUSPECT = "readings_suspect"
    CLOCK_SKEWED = "clock_skewed"
    TOO_SLOW = "too_slow"
    OK = "ok"


@dataclass(frozen=True, slots=True)
class HealthFacts:
    """What is known of a site, as far as it explains its state."""

    state: State
    polled: bool
    has_credentials: bool
    sends_records: bool
    last_seen_at: datetime | None
    period_seconds: float | None
    clock_skew_seconds: float | None
    device_fault: Message | None
    last_rejection: Message | None
    doubt: Doubt | None


def explain(facts: HealthFacts) -> Message:
    """Say what is wrong with a site, and what to check."""
    skew = facts.clock_skew_seconds or 0
    since = madrid(facts.last_seen_at) if facts.last_seen_at else ""
    way = "polled" if facts.polled else "own_login" if facts.has_credentials else "relayed"
    check_link = Message(f"metering.check_link.{way}")
    item = "record" if facts.sends_records else "reading"
    pace = Message(f"metering.pace.{item}", period=_duration(facts.period_seconds or 0))
    sentences: dict[State, list[Message | None]] = {
        State.DEVICE_FAULT: [Message("metering.device_fault"), facts.device_fault],
        State.READINGS_REJECTED: [Message("metering.rejected"), facts.last_rejection],
        State.NO_CREDENTIALS: [Message("metering.no_credentials")],
        State.NEVER_SEEN: [Message("metering.never_seen"), check_link],
        State.SILENT: [Message("metering.silent", since=since), check_link],
        State.READINGS_SUSPECT: [Message(f"metering.doubt.{facts.doubt}")],
        State.CLOCK_SKEWED: [
            Message("metering.ahead" if skew > 0 else "metering.behind", skew=_duration(abs(skew)))
        ],
        State.TOO_SLOW: [pace, Message("metering.too_slow", seconds=REQUIRED_PERIOD_SECONDS)],
        State.OK: [pace if facts.period_seconds else Message("metering.started")],
    }
    return Message.join(sentences[facts.state])


def _duration(seconds: float) -> Message:
    if seconds < 120:
        return Message("metering.seconds", seconds=seconds)
    return Message("metering.minutes", minutes=seconds / 60)


@dataclass(frozen=True, slots=True)
class Silence:
    """The sites of one order that are not reporting."""

    count: int
    total: int
    first_codes: Sequence[str]
