"""Telemetry, meter files, consumption and uploads."""

import asyncio
from dataclasses import asdict

from fastapi import APIRouter, Request, Response

from adapters.files import ReadOptions, read_meter
from gateway.api import bodies
from gateway.api.bodies import FileOptions
from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById, ByTime, ByTimeAndBatch, GivenWindow, Window
from gateway.api.schemas.fields import Code, Line, Listing
from gateway.api.schemas.metering import (
    ConsumptionOut,
    MeterFileLoaded,
    MeterReadingOut,
    ReadingOut,
    RejectionOut,
    TelemetryStored,
    UploadOut,
)
from gateway.rules.errors import Fault, InvalidError
from gateway.rules.readings import Reason
from gateway.services import meter_files, telemetry, uploads
from gateway.store.database import Row
from gateway.store.uploads import UploadKind

router = APIRouter(tags=["metering"])

_TELEMETRY_BODY = {
    "requestBody": {
        "required": True,
        "description": "What the telemetry topic takes: a reading, a record, or an array of them.",
        "content": {"application/json": {"schema": {"type": ["object", "array"]}}},
    }
}


@router.post("/telemetry", response_model=TelemetryStored, openapi_extra=_TELEMETRY_BODY)
async def send_telemetry(gateway: TheGateway, caller: TheCaller, request: Request) -> Row:
    """Answers after the commit. Bad items are set aside; if all are bad, the answer is 422."""
    outcome = await telemetry.receive(gateway, caller, await request.body())
    errors = [
        {"row": index + 1, "reason": r.reason, "detail": r.detail}
        for _, index, r in outcome.refused
    ]
    if errors and not outcome.stored + outcome.repeated:
        first = outcome.refused[0][2]
        faults = [Fault(r.detail, row=index + 1) for _, index, r in outcome.refused]
        raise InvalidError(first.reason, first.detail, faults=faults)
    return {
        "stored": outcome.stored,
        "repeated": outcome.repeated,
        "rejected": len(errors),
        "errors": errors,
    }


@router.get("/sites/{code}/telemetry", response_model=Listing[ReadingOut])
async def list_telemetry(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTime, window: Window
) -> Row:
    return page.of(await telemetry.search(gateway, caller, code, page, window), "ts")


@router.get("/sites/{code}/consumption", response_model=Listing[ConsumptionOut])
async def list_consumption(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTime, window: GivenWindow
) -> Row:
    """Each quarter-hour's energy from its best source, or null where it is unknown."""
    return page.of(await telemetry.consumption(gateway, caller, code, page, window), "end")


@router.get("/rejections", response_model=Listing[RejectionOut])
async def list_rejections(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    provider: Code | None = None,
    site: Code | None = None,
    reason: Reason | None = None,
) -> Row:
    """What sites and providers sent that was set aside, and why."""
    return page.of(
        await telemetry.rejections(gateway, caller, page, window, provider, site, reason), "id"
    )


@router.post(
    "/meter-readings", response_model=MeterFileLoaded, openapi_extra=bodies.documented(None)
)
async def load_meter_file(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    options: FileOptions,
    dry_run: bool = False,
    again: bool = False,
) -> Row:
    """Load a file that names its supply points by CUPS."""
    return await _load(gateway, caller, None, request, options, dry_run, again)


@router.post(
    "/sites/{code}/meter-readings",
    response_model=MeterFileLoaded,
    openapi_extra=bodies.documented(None),
)
async def load_site_meter_file(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    request: Request,
    options: FileOptions,
    dry_run: bool = False,
    again: bool = False,
) -> Row:
    return await _load(gateway, caller, code, request, options, dry_run, again)


@router.get("/sites/{code}/meter-readings", response_model=Listing[MeterReadingOut])
async def list_meter_readings(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTimeAndBatch, window: Window
) -> Row:
    """Every reading received, with those that a later one replaced."""
    return page.of(
        await meter_files.search(gateway, caller, code, page, window), "start", "batch", "end"
    )


@router.get("/uploads", response_model=Listing[UploadOut])
async def list_uploads(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    kind: UploadKind | None = None,
    target: Line | None = None,
) -> Row:
    return page.of(await uploads.search(gateway, caller, page, kind, target), "id")


@router.get("/uploads/{upload_id}/content", response_class=Response)
async def get_upload(gateway: TheGateway, caller: TheCaller, upload_id: Id) -> Response:
    """The file, byte for byte."""
    return Response(
        await uploads.content(gateway, caller, upload_id),
        media_type="application/octet-stream",
        headers={"Content-Disposition": f'attachment; filename="upload-{upload_id}"'},
    )


async def _load(
    gateway: TheGateway,
    caller: TheCaller,
    site: str | None,
    request: Request,
    options: ReadOptions,
    dry_run: bool,
    again: bool,
) -> Row:
    meter_files.require_loader(caller)  # before taking in a large body
    body = await bodies.read(request, bodies.METER_FILE_BYTES)
    meter = await asyncio.to_thread(read_meter, body, options)
    file = bodies.as_file(body, options)
    loaded = await meter_files.load(
        gateway, caller, site, meter, file, dry_run=dry_run, again=again
    )
    return asdict(loaded) | asdict(meter.extent)
