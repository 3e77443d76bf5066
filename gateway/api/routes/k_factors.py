"""K, the factor of the losses."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request

from adapters.files.k_factors import read_k
from gateway.api import bodies
from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByTime, Window
from gateway.api.schemas.fields import Line, Listing
from gateway.api.schemas.k_factors import KIn, KOut, KStored
from gateway.core.database.connections import Row
from gateway.metering import k_factors
from gateway.metering.k_factors import Loaded

router = APIRouter(tags=["metering"])


@router.post(
    "/k-factors", status_code=201, response_model=KStored, openapi_extra=bodies.documented(KIn)
)
async def load_k(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    month: Annotated[Line | None, Query(description="Of an hourly file, like 2027-01.")] = None,
    dry_run: bool = False,
) -> Loaded:
    """Load K from JSON, REE's file or its liquicomun zip. Verdicts that it touches are revised."""
    k_factors.require_loader(caller)  # before taking in a large body
    given, file = await bodies.json_or_file(request, KIn, partial(read_k, month=month))
    if isinstance(given, KIn):
        k = [(entry.period, entry.k) for entry in given.periods]
        return await k_factors.load(gateway, caller, k, estimated=given.estimated, dry_run=dry_run)
    assert file is not None
    file = replace(file, options={"month": month} if month else {})
    return await k_factors.load_file(gateway, caller, given, file, dry_run=dry_run)


@router.get("/k-factors", response_model=Listing[KOut])
async def list_k(gateway: TheGateway, page: ByTime, window: Window) -> Row:
    return page.of(await k_factors.search(gateway, page, window), "start")
