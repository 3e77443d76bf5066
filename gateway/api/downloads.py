"""Answering with a spreadsheet: a whole collection, as CSV or xlsx."""

import asyncio
import io
from collections.abc import Awaitable, Callable, Iterable, Sequence
from enum import StrEnum
from typing import Any

from fastapi import Response

from adapters.files.export import Sheet, write_csv, write_xlsx
from gateway.rules.errors import InvalidError
from gateway.store.database import Page, Row

MAX_ROWS = 250_000


class Format(StrEnum):
    CSV = "csv"
    XLSX = "xlsx"


_MEDIA_TYPES = {
    Format.CSV: "text/csv",
    Format.XLSX: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}
}


async def every_page(
    search: Callable[[Page], Awaitable[list[Row]]], key: str, shape: Callable[[Row], Iterable[Any]]
) -> list[tuple[Any, ...]]:
    """Gather all of a collection that `key` orders, so that no failure cuts a file short."""
    rows: list[tuple[Any, ...]] = []
    page = Page()
    while True:
        found = await search(page)
        rows += (tuple(shape(item)) for item in found[: page.limit])
        if len(rows) > MAX_ROWS:
            raise InvalidError(
                "export_too_large",
                f"The export would have over {MAX_ROWS:,} rows. Narrow it with a filter.",
            )
        if len(found) <= page.limit:
            return rows
        page = Page(found[page.limit - 1][key])


async def download(name: str, form: Format, sheets: Sequence[Sheet]) -> Response:
    """A CSV holds only the first sheet. `name` must be safe in a header, as codes are."""
    out = io.BytesIO()
    if form is Format.CSV:
        await asyncio.to_thread(write_csv, sheets[0], out)
    else:
        await asyncio.to_thread(write_xlsx, sheets, out)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}.{form}"',
        "Cache-Control": "no-store",
    }
    return Response(out.getvalue(), headers=headers, media_type=_MEDIA_TYPES[form])
