"""The units that may be tested, and how each test went. Tests are ordered as activations."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByCode, ById, Window
from gateway.api.schemas.capacity.service_tests import AttemptOut, CandidateOut
from gateway.api.schemas.fields import Code, Listing
from gateway.capacity.ordering import candidacies
from gateway.capacity.ordering.store import AttemptFilter
from gateway.core.database.connections import Row
from gateway.orders.rules.verification import Verdict
from gateway.registry.rules.records import UnitKind
from gateway.registry.store.units import UnitFilter

router = APIRouter(tags=["tests"])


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
