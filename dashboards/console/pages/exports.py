"""Downloads. Pages filter by days in Madrid, and the HTTP interface by instants."""

from datetime import date
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Path, Response
from fastapi.responses import RedirectResponse

from dashboards.console.listing import days
from dashboards.console.routing import page_router
from dashboards.console.visit import TheVisit
from gateway.api.app import PREFIX
from gateway.core.periods import iso

router = page_router()


@router.get("/exports/{name}")
async def export(
    visit: TheVisit,
    name: Annotated[str, Path(pattern=r"^[a-z-]+\.(csv|xlsx)$")],
    day: date | None = None,
    last_day: date | None = None,
) -> Response:
    window = days(day, last_day or day)
    bounds = {"start": iso(window.start), "end": iso(window.end)} if day else {}
    query = urlsplit(visit.url(day=None, last_day=None, **bounds)).query
    return RedirectResponse(f"{PREFIX}/exports/{name}?{query}", 303)
