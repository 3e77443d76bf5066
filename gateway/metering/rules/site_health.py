"""When a site counts as working, what a gap is, and how often one is asked for again."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

from gateway.core.messages import Message
from gateway.core.periods import madrid
from gateway.metering.rules.doubts import ADVICE, Doubt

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
class Signs:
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


def explain(signs: Signs) -> str:
    """Say what is wrong with a site, and what to check."""
    period = _duration(signs.period_seconds or 0)
    skew = signs.clock_skew_seconds or 0
    since = madrid(signs.last_seen_at) if signs.last_seen_at else ""
    pace = f"It sends {'a record' if signs.sends_records else 'a reading'} every {period}."
    return {
        State.DEVICE_FAULT: f"Its Modbus device is failing: {signs.device_fault}",
        State.READINGS_REJECTED: f"Its readings are being set aside. {signs.last_rejection or ''}",
        State.NO_CREDENTIALS: "Neither the site nor its provider has credentials. Issue them.",
        State.NEVER_SEEN: f"No reading has ever come from it. {_advice(signs)}",
        State.SILENT: f"No new reading has come since {since}. {_advice(signs)}",
        State.READINGS_SUSPECT: ADVICE[signs.doubt] if signs.doubt else "",
        State.CLOCK_SKEWED: (
            f"Its clock is {_duration(abs(skew))} {'ahead of' if skew > 0 else 'behind'} the "
            f"gateway's. Check its time source and offset."
        ),
        State.TOO_SLOW: (
            f"{pace} Send one at least every {REQUIRED_PERIOD_SECONDS} s, or 5 or 15-minute "
            f"records."
        ),
        State.OK: pace if signs.period_seconds else "It has started to report.",
    }[signs.state].strip()


def _advice(signs: Signs) -> str:
    if signs.polled:
        return "Check its Modbus address, and that the poller is running."
    if signs.has_credentials:
        return "Check its power, link, password and topic."
    return "It has no credentials of its own: issue them, or check its provider's platform."


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 120 else f"{seconds / 60:.0f} min"


@dataclass(frozen=True, slots=True)
class Silence:
    """The sites of one order that are not reporting."""

    count: int
    total: int
    first_codes: Sequence[str]
