"""What an operator asks of the interruptibility service, and when it may run. PO 15.2, 5."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal

import msgspec

from gateway.activations.rules.activations import ActivationRequest
from gateway.core.errors import InvalidError
from gateway.core.periods import MINUTE, Period, ceil, floor, iso, madrid
from gateway.interruptibility.contracts.rules.presets import MOST_ORDER_MINUTES, NOTICE_MINUTES
from gateway.interruptibility.ordering.rules.economic_use import Balancing
from gateway.interruptibility.ordering.rules.executions import notice
from gateway.orders.rules.duties import Option, Use, holds_a_record
from gateway.service_names import Service

_SECOND = timedelta(seconds=1)
_MOST_SHIFTS = 48


@dataclass(frozen=True, slots=True)
class Interruption:
    option: Option
    use: Use = Use.TECHNICAL
    balancing: Balancing | None = None  # in economic use
    zone: str | None = None  # only its contracts take their turn
    distributor: str | None = None  # likewise


@dataclass(frozen=True, slots=True)
class Timing:
    """When to interrupt: with no start, as soon as the option allows; to an end or for a length."""

    start: datetime | None
    end: datetime | None
    minutes: int | None


@dataclass(frozen=True, slots=True)
class InterruptionRequest:
    """A request whose window may depend on the instant at which it is issued."""

    timing: Timing
    interruption: Interruption
    need_kw: Decimal | None = None
    units: tuple[str, ...] | None = None
    shift_minutes: int | None = None
    reason: str | None = None
    exclude: tuple[str, ...] = ()

    def at(self, now: datetime) -> ActivationRequest:
        return ActivationRequest(
            period=window_of(self.timing, self.interruption.option, now),
            need_kw=self.need_kw,
            units=self.units,
            exclude=self.exclude,
            shift_minutes=self.shift_minutes,
            service=Service.INTERRUPTIBILITY,
            reason=self.reason,
            terms=msgspec.to_builtins(self.interruption),
        )

    def repeats(self, earlier: ActivationRequest, now: datetime) -> bool:
        if not earlier.asks_for(Service.INTERRUPTIBILITY, self.need_kw, self.units):
            return False
        if replace(terms_of(earlier), balancing=self.interruption.balancing) != self.interruption:
            return False
        timing, period = self.timing, earlier.period
        if timing.start is None:
            starts_alike = period.start <= earliest_start(self.interruption.option, now)
        else:  # option A moves a start in the last minute to the instant of issue
            starts_alike = abs(timing.start - period.start) <= MINUTE
        return starts_alike and (
            timing.end == period.end or (timing.minutes or 0) * MINUTE == period.length
        )


def terms_of(request: ActivationRequest) -> Interruption:
    return msgspec.convert(request.terms, Interruption)


def earliest_start(option: Option, now: datetime) -> datetime:
    return ceil(now + notice(option), _SECOND) if notice(option) else floor(now, _SECOND)


def window_of(timing: Timing, option: Option, now: datetime) -> Period:
    """Return when an interruption runs.

    Option A's "now" has passed when it arrives, so a start in the last minute means at once.
    """
    earliest = earliest_start(option, now)
    start = timing.start or earliest
    if option is Option.A and earliest - MINUTE <= start < earliest:
        start = earliest
    if start < min(earliest, now + notice(option)):
        raise InvalidError(
            "notice_too_short.option_minutes",
            option=option,
            notice_minutes=NOTICE_MINUTES[option],
            now=madrid(now),
            earliest=madrid(earliest),
            start=madrid(start),
            facts={"earliest_start": iso(earliest)},
        )
    return Period(start, timing.end or start + (timing.minutes or 0) * MINUTE)


def cut_into_orders(window: Period, shift_minutes: int | None) -> list[Period]:
    length = shift_minutes * MINUTE if shift_minutes else window.length
    if min(length, window.length) > (most := MOST_ORDER_MINUTES) * MINUTE:
        raise InvalidError(
            "too_long.order_lasts",
            most_order_minutes=most,
            length=min(length, window.length) / MINUTE,
            facts={"limit": "order_minutes", "most": most, "left": most},
        )
    count = -(-window.length // length)
    if count > _MOST_SHIFTS:
        raise InvalidError("too_many_shifts", count=count, most_shifts=_MOST_SHIFTS)
    starts = [window.start + n * length for n in range(count)]
    periods = [Period(start, min(start + length, window.end)) for start in starts]
    for period in periods:
        if not holds_a_record(period.start, period.end):
            raise InvalidError("too_short.order_could", period=period)
    return periods
