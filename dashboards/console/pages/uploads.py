"""Files: loading one after a preview, those already received, and exports."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import date
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from fastapi import Path, Response
from fastapi.responses import RedirectResponse

from adapters.tables.options import ReadOptions
from dashboards.console.listing import NewestFirst, days
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.activations.annulments import annullable
from gateway.api.app import PREFIX
from gateway.api.dependencies import Id
from gateway.api.routes.metering import get_upload
from gateway.api.schemas.fields import Line
from gateway.core.access import Role
from gateway.core.periods import iso
from gateway.core.store.uploads import UploadKind
from gateway.registry import uploads

router = page_router()

MENU = (MenuEntry(250, "/uploads", "Uploads"),)

_METER_OPTIONS = ("flow", "cumulative")
_OPTIONS = tuple(
    field.name
    for field in fields(ReadOptions)
    if field.name not in {"series", "filename", *_METER_OPTIONS}
)
_CHOICES = {
    "label": ("start", "end"),
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy"),
    "repeated_hour": ("file-order", "skip"),
    "flow": ("import", "export"),
    "cumulative": ("true", "false"),
    "again": ("true",),
}


class Loader(NamedTuple):
    """The HTTP route that takes a kind of file. It must take `dry_run`."""

    roles: Sequence[Role]
    call: str  # its {target} is the one given
    target: str | None = None  # what the file is for, among the words of `upload_target`
    call_without_target: str | None = None
    options: Sequence[str] = _OPTIONS


# A new kind needs a line here, and its words in the catalogue's console_words.po.
LOADERS = {
    UploadKind.METER: Loader(
        [Role.METERING, Role.PROVIDER],
        "POST /sites/{target}/meter-readings",
        "site",
        "POST /meter-readings",
        (*_OPTIONS, *_METER_OPTIONS, "again"),
    ),
    UploadKind.K: Loader([Role.METERING], "POST /k-factors", options=("month",)),
    UploadKind.PROGRAMME: Loader(
        [Role.PROVIDER],
        "POST /units/{target}/programmes",
        "unit",
        options=(*_OPTIONS, "series", "again"),
    ),
    UploadKind.PRICES: Loader(
        [Role.ANALYST], "POST /prices/{target}", "price_kind", options=(*_OPTIONS, "again")
    ),
    UploadKind.SITES: Loader([Role.PROVIDER], "POST /sites", options=("sheet", "decimal")),
    UploadKind.STRESS_HOURS: Loader(
        [], "PUT /stress-hours/{target}", "year", options=("reason", *_OPTIONS)
    ),
    UploadKind.AWARDS: Loader([], "POST /awards", options=("sheet", "decimal")),
}


@router.get("/uploads")
async def upload_page(
    visit: TheVisit, page: NewestFirst, kind: UploadKind | None = None, target: Line | None = None
) -> Response:
    """Show the upload form and past files. `kind` and `target` fill one and filter the other."""
    loaders = {name: loader for name, loader in LOADERS.items() if visit.may(*loader.roles)}
    found = await uploads.search(visit.gateway, visit.caller, page, kind, target)
    return visit.page(
        "fleet/uploads.html",
        loaders=loaders,
        chosen=kind if kind in loaders else next(iter(loaders), None),
        choices=_CHOICES,
        annullable=[k for k, how in annullable(visit.gateway).items() if visit.may(how.role)],
        kind=kind,
        target=target,
        uploads=page.of(found, "id"),
    )


@router.get("/uploads/{upload_id}/content")
async def download(visit: TheVisit, upload_id: Id) -> Response:
    return await get_upload(visit.gateway, visit.caller, upload_id)


@router.get("/exports/{name}")
async def export(
    visit: TheVisit,
    name: Annotated[str, Path(pattern=r"^[a-z0-9-]+\.(csv|xlsx)$")],
    day: date | None = None,
    last_day: date | None = None,
) -> Response:
    """Redirect to an export. Pages filter by days in Madrid, and the HTTP interface by instants."""
    window = days(day, last_day or day)
    bounds = {"start": iso(window.start), "end": iso(window.end)} if day else {}
    query = urlsplit(visit.url(day=None, last_day=None, **bounds)).query
    return RedirectResponse(f"{PREFIX}/exports/{name}?{query}", 303)
