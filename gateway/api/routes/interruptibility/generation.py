"""The programmes and fiscal readings of a contract's associated generation."""

from datetime import datetime
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import Field

from adapters.files.generation import read_generation
from adapters.files.programme import read_programme
from gateway.api import bodies
from gateway.api.answers import encoder
from gateway.api.bodies import FileOptions
from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import SERIES_AT_ONCE, ById, Window
from gateway.api.schemas.fields import Code, Line, Listing, PeriodOut, Warned
from gateway.api.schemas.metering import Revising
from gateway.api.schemas.planning import ProgrammeIn, ProgrammePeriodOut
from gateway.core.database.connections import Row
from gateway.interruptibility.verification import generation
from gateway.interruptibility.verification.rules.associated_generation import SeriesKind

router = APIRouter(tags=["interruptibility"])


class GenerationSeriesOut(PeriodOut):
    id: int
    contract: str
    received_at: datetime
    received_by: str
    upload_id: int | None
    annulled_at: datetime | None = Field(description="Of its upload: it then counts nowhere.")
    periods: list[ProgrammePeriodOut]


class GenerationSeriesStored(GenerationSeriesOut, Revising, Warned):
    took_effect: int = Field(description="The hours that now count.")
    without_effect: int = Field(description="Those past or ordered already, or sent before.")
    how: dict[str, Any] = Field(description="How the file was read.")


@router.post(
    "/contracts/{code}/generation/{kind}",
    status_code=201,
    response_model=GenerationSeriesStored,
    openapi_extra=bodies.documented(ProgrammeIn),
)
async def send_generation(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    kind: SeriesKind,
    request: Request,
    options: FileOptions,
    series: Line | None = None,
    again: bool = False,
) -> Row:
    """Net generation in whole hours: the provider's programme, or the fiscal readings."""
    read = read_generation if kind is SeriesKind.READINGS else read_programme
    given, file = await bodies.programme(request, options, series, code, read)
    stored = await generation.receive(gateway, caller, code, kind, given.periods, file, again=again)
    return stored | {"warnings": given.warnings + stored["warnings"], "how": given.how}


@router.get("/contracts/{code}/generation/{kind}", response_model=Listing[GenerationSeriesOut])
async def list_generation(
    gateway: TheGateway, caller: TheCaller, code: Code, kind: SeriesKind, page: ById, window: Window
) -> Response:
    """All that was received, in order, each with its periods in the window."""
    search = partial(generation.search, gateway, caller, code, kind, window=window)
    return await page.of_large(search, "id", encoder(GenerationSeriesOut), at_once=SERIES_AT_ONCE)
