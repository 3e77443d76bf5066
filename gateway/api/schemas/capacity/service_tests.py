"""The units that may be tested, and how each test went."""

from datetime import datetime

from pydantic import Field

from gateway.api.schemas.fields import Out, PeriodOut
from gateway.capacity.ordering.rules.candidacy import Grounds
from gateway.core.messages import Message
from gateway.orders.rules.verification import Direction, Verdict
from gateway.registry.rules.records import UnitKind


class CandidateOut(Out):
    unit: str
    provider: str
    kind: UnitKind
    firm_kw: float
    due: bool = Field(description="Whether the capacity procedure lets it be tested now.")
    reason: Grounds
    detail: Message
    attempt: int | None = Field(description="The number of its next test; null if it has none.")
    notice_minutes: int
    duration_minutes: int = Field(description="The least; for storage, also the most.")
    test_by: datetime | None = Field(description="The end of the year, if it is due.")


class AttemptOut(PeriodOut):
    id: int = Field(description="That of its first order.")
    activation_id: int
    orders: list[int]
    unit: str
    provider: str
    direction: Direction
    ordered_kw: float
    attempt: int | None = Field(description="From 1; null for a void test.")
    outcome: Verdict = Field(description="The worst verdict of its orders.")
    final: bool
    hidden_unavailability: bool
