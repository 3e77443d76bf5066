"""A distributor asks for an interruption on its network, and is answered. PO 15.2, 5.2.1."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import InvalidError
from gateway.core.periods import HOUR, MINUTE, Period, madrid
from gateway.interruptibility.contracts.rules.presets import MOST_ORDER_MINUTES
from gateway.interruptibility.ordering.rules import requests
from gateway.interruptibility.ordering.rules.executions import notice
from gateway.interruptibility.ordering.rules.requests import Interruption, InterruptionRequest
from gateway.orders.rules.duties import Option

# Each before the notice of the option that is asked for begins.
_REQUEST_AHEAD = HOUR
_ANSWER_AHEAD = 30 * MINUTE


class RequestStatus(StrEnum):
    OPEN = "open"
    APPROVED = "approved"
    REJECTED = "rejected"


@dataclass(frozen=True, slots=True)
class DistributorRequest:
    distributor: str  # as the contracts name it
    reply_to: str
    option: Option
    period: Period
    need_kw: Decimal
    zone: str | None
    reason: str

    @property
    def request_by(self) -> datetime:
        return self.period.start - notice(self.option) - _REQUEST_AHEAD

    @property
    def answer_by(self) -> datetime:
        return self.period.start - notice(self.option) - _ANSWER_AHEAD


@dataclass(frozen=True, slots=True)
class Approval:
    """The system operator's choice of terms. What it leaves out is as requested."""

    reason: str
    option: Option | None = None
    start: datetime | None = None
    end: datetime | None = None
    need_kw: Decimal | None = None
    units: tuple[str, ...] | None = None


def check_receipt(request: DistributorRequest, received_at: datetime, now: datetime) -> None:
    if received_at > now:
        raise InvalidError("received_in_future", received_at=madrid(received_at), now=madrid(now))
    if received_at >= request.period.end:
        raise InvalidError("request_over", period=request.period)


def interruption_for(
    request: DistributorRequest, approval: Approval, now: datetime
) -> InterruptionRequest:
    """Return what an approval orders. If the start lacks its notice, it starts soonest."""
    option, units = approval.option or request.option, approval.units
    is_in_time = request.period.start >= requests.earliest_start(option, now)
    start = approval.start or (request.period.start if is_in_time else None)
    return InterruptionRequest(
        requests.Timing(start, approval.end or request.period.end, None),
        Interruption(option, zone=None if units else request.zone, distributor=request.distributor),
        None if units else approval.need_kw or request.need_kw,
        units,
        MOST_ORDER_MINUTES,
        approval.reason,
    )
