"""Telemetry, meter files, consumption, uploads and K, the factor of the losses."""

from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from adapters.files.k_factors import read_k
from adapters.tables.options import ReadOptions
from gateway.activations import annulments
from gateway.api import bodies
from gateway.api.bodies import MeterOptions
from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById, ByTime, ByTimeAndBatch, GivenWindow, Window
from gateway.api.parsing import MOST_FAULTS
from gateway.api.schemas import metering as wire
from gateway.api.schemas.fields import Code, Line, Listing
from gateway.core.database.connections import Row
from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.store.uploads import UploadKind
from gateway.metering import k_factors, telemetry
from gateway.metering.k_factors import KLoad
from gateway.metering.meter_files import loading, reader
from gateway.metering.meter_files.progress import Imports, Stage
from gateway.metering.rules.readings import Reason
from gateway.registry import uploads

router = APIRouter(tags=["metering"])

_SMALL_TELEMETRY_BYTES = 64 * 1024
_TELEMETRY_BODY = {
    "requestBody": {
        "required": True,
        "description": "What the telemetry topic takes: a reading, a record, or an array of them.",
        "content": {"application/json": {"schema": {"type": ["object", "array"]}}},
    }
}


@router.post("/telemetry", response_model=wire.TelemetryStored, openapi_extra=_TELEMETRY_BODY)
async def send_telemetry(gateway: TheGateway, caller: TheCaller, request: Request) -> Row:
    """Answers after the commit. Bad items are set aside; if all are bad, the answer is 422."""
    payload, state = await request.body(), request.app.state
    is_large = len(payload) > _SMALL_TELEMETRY_BYTES
    async with state.large_telemetry.take() if is_large else nullcontext():
        outcome = await telemetry.receive(gateway, caller, payload, state.throttle)
    listed = [(index + 1, r) for _, index, r in outcome.refused[:MOST_FAULTS]]
    if listed and not outcome.stored + outcome.repeated:
        first, faults = listed[0][1], [Fault(r.detail, row=row) for row, r in listed]
        raise InvalidError(
            first.reason, first.detail, faults=faults, facts={"rejected": len(outcome.refused)}
        )
    return {
        "stored": outcome.stored,
        "repeated": outcome.repeated,
        "rejected": len(outcome.refused),
        "errors": [{"row": row, "reason": r.reason, "detail": r.detail} for row, r in listed],
    }


@router.get("/sites/{code}/telemetry", response_model=Listing[wire.ReadingOut])
async def list_telemetry(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTime, window: Window
) -> Row:
    return page.of(await telemetry.search(gateway, caller, code, page, window), "ts")


@router.get("/sites/{code}/consumption", response_model=Listing[wire.ConsumptionOut])
async def list_consumption(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTime, window: GivenWindow
) -> Row:
    """Each quarter-hour's energy from its best source, or null where it is unknown."""
    return page.of(await telemetry.consumption(gateway, caller, code, page, window), "end")


@router.get("/rejections", response_model=Listing[wire.RejectionOut])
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
    found = await telemetry.rejections(gateway, caller, page, window, provider, site, reason)
    return page.of(found, "id")


@router.post(
    "/meter-readings", response_model=wire.MeterFileLoaded, openapi_extra=bodies.documented(None)
)
async def load_meter_file(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    options: MeterOptions,
    dry_run: bool = False,
    again: bool = False,
    progress: Code | None = None,
) -> Row:
    """Load a file that names its supply points by CUPS."""
    return await _load(gateway, caller, None, request, options, dry_run, again, progress)


@router.post(
    "/sites/{code}/meter-readings",
    response_model=wire.MeterFileLoaded,
    openapi_extra=bodies.documented(None),
)
async def load_site_meter_file(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    request: Request,
    options: MeterOptions,
    dry_run: bool = False,
    again: bool = False,
    progress: Code | None = None,
) -> Row:
    return await _load(gateway, caller, code, request, options, dry_run, again, progress)


@router.get("/imports/{name}", response_model=wire.ImportOut)
async def get_import(caller: TheCaller, request: Request, name: Code) -> Row:
    """How far the meter file that you are posting with `progress=NAME` has got."""
    loading.require_loader(caller)
    return asdict(_imports(request).find(caller, name))


@router.get("/sites/{code}/meter-readings", response_model=Listing[wire.MeterReadingOut])
async def list_meter_readings(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTimeAndBatch, window: Window
) -> Row:
    """Every reading received, with those that a later one replaced."""
    found = await loading.search(gateway, caller, code, page, window)
    return page.of(found, "start", "batch", "end")


@router.get("/uploads", response_model=Listing[wire.UploadOut])
async def list_uploads(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    kind: UploadKind | None = None,
    target: Line | None = None,
) -> Row:
    return page.of(await uploads.search(gateway, caller, page, kind, target), "id")


@router.post("/uploads/{upload_id}/annul", response_model=wire.UploadAnnulled)
async def annul_upload(
    gateway: TheGateway,
    caller: TheCaller,
    upload_id: Id,
    body: wire.AnnulmentIn,
    dry_run: bool = False,
) -> Row:
    """Take a file back. What it hid counts again, and verdicts are revised."""
    return await annulments.annul(gateway, caller, upload_id, body.reason, dry_run=dry_run)


@router.get("/uploads/{upload_id}/content", response_class=Response)
async def get_upload(gateway: TheGateway, caller: TheCaller, upload_id: Id) -> Response:
    """The file, byte for byte."""
    parts, size_bytes = await uploads.content(gateway, caller, upload_id)
    return StreamingResponse(
        parts,
        media_type="application/octet-stream",
        headers={
            "Content-Disposition": f'attachment; filename="upload-{upload_id}"',
            "Content-Length": str(size_bytes),
        },
    )


@router.post(
    "/k-factors",
    status_code=201,
    response_model=wire.KStored,
    openapi_extra=bodies.documented(wire.KIn),
)
async def load_k(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    month: Annotated[Line | None, Query(description="Of an hourly file, like 2027-01.")] = None,
    dry_run: bool = False,
) -> KLoad:
    """Load K from JSON, REE's file or its liquicomun zip. Verdicts that it touches are revised."""
    k_factors.require_loader(caller)  # before taking in a large body
    given, file = await bodies.json_or_file(request, wire.KIn, partial(read_k, month=month))
    if isinstance(given, wire.KIn):
        k = [(entry.period, entry.k) for entry in given.periods]
        return await k_factors.load(gateway, caller, k, estimated=given.estimated, dry_run=dry_run)
    assert file is not None
    file = replace(file, options={"month": month} if month else {})
    return await k_factors.load_file(gateway, caller, given, file, dry_run=dry_run)


@router.get("/k-factors", response_model=Listing[wire.KOut])
async def list_k(gateway: TheGateway, page: ByTime, window: Window) -> Row:
    return page.of(await k_factors.search(gateway, page, window), "start")


def _imports(request: Request) -> Imports:
    imports: Imports = request.app.state.imports
    return imports


async def _load(
    gateway: TheGateway,
    caller: TheCaller,
    site: str | None,
    request: Request,
    options: ReadOptions,
    dry_run: bool,
    again: bool,
    name: str | None,
) -> Row:
    loading.require_loader(caller)  # before taking in a large body
    imports = _imports(request)
    with imports.track(caller, name) as job:
        async with bodies.spooled(request, bodies.METER_FILE_BYTES, job.advance) as body:
            job.begin(Stage.WAITING)
            async with imports.large_turn if reader.is_large(body) else nullcontext():
                job.begin(Stage.READING)
                meter, used = await reader.read(gateway, caller, site, body, options, job.advance)
                job.begin(Stage.STORING)
                file = bodies.as_file(body, used)
                loaded = await loading.load(
                    gateway, caller, site, meter, file, job.advance, dry_run=dry_run, again=again
                )
    if (count := len(loaded.errors)) > MOST_FAULTS:
        del loaded.errors[MOST_FAULTS:]
        loaded.warnings.append(Message("api.errors_cut_short", total=count, listed=MOST_FAULTS))
    return asdict(loaded) | asdict(meter.extent)
