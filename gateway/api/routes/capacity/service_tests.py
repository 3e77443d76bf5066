"""The service's tests: who may be tested, and how each test went. An activation orders one."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByCode, ById, Window
from gateway.api.schemas.fields import Code, Listing, Out, PeriodOut
from gateway.capacity.ordering import candidacies
from gateway.capacity.ordering.rules.candidacy import Grounds
from gateway.capacity.ordering.store.attempts import AttemptFilter
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.orders.rules.verification import Direction, Verdict
from gateway.registry.rules.records import UnitKind
from gateway.registry.store.units import UnitFilter

router = APIRouter(tags=["tests"])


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


@router.get("/tests/candidates", response_model=Listing[CandidateOut])
async def list_test_candidates(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    due: bool | None = None,
    provider: Code | None = None,
    kind: UnitKind | None = None,
) -> Row:
    """Each unit, with the reason why it may or may not be tested now."""
    where = UnitFilter(provider, kind)
    return page.of(await candidacies.candidates(gateway, caller, page, where, due), "unit")


@router.get("/tests", response_model=Listing[AttemptOut])
async def list_tests(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    unit: Code | None = None,
    provider: Code | None = None,
    outcome: Verdict | None = None,
) -> Row:
    """One item for each unit in each activation of kind `test`."""
    where = AttemptFilter(window, unit, provider, outcome)
    return page.of(await candidacies.tests(gateway, caller, page, where), "id")
