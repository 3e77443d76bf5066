"""Answering with a spreadsheet: a whole collection, as CSV or xlsx."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import partial
from tempfile import TemporaryFile
from typing import IO, Any

from fastapi import Response
from fastapi.responses import StreamingResponse

from adapters.tables.export import Sheet, StoredRows, write_to
from gateway.api.paging import Search, every_item
from gateway.api.schemas.exports import Layout
from gateway.core import subprocesses
from gateway.core.database.connections import Page
from gateway.core.errors import InvalidError
from gateway.core.pacing import FairQueue, paced


class Format(StrEnum):
    CSV = "csv"
    XLSX = "xlsx"


MAX_ROWS = {Format.CSV: 250_000, Format.XLSX: 110_000}

_MAX_BYTES = 64 * 2**20  # of rows, as they wait to be written
_SMALL_BYTES = 32 * 1024  # written sooner than a process starts
_BLOCK_BYTES = 256 * 1024
_PAGES = FairQueue()  # or several exports at once would leave the event loop no rest
_MEDIA_TYPES = {
    Format.CSV: "text/csv",
    Format.XLSX: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}
}


def require_few(count: int, form: Format) -> None:
    if count > MAX_ROWS[form]:
        code = "export_too_large.xlsx" if form is Format.XLSX else "export_too_large.csv"
        raise InvalidError(code, rows=MAX_ROWS[form])


async def every_page(
    search: Search, key: str, shape: Callable[[Any], Sequence[Any]], form: Format, at_once: int
) -> StoredRows:
    """Gather all of a collection that `key` orders, so that no failure cuts a file short."""

    async def search_in_turn(page: Page) -> Sequence[Any]:
        async with _PAGES.take():
            return await search(page)

    rows = StoredRows()
    async for item in every_item(search_in_turn, key, at_once):
        rows.append(shape(item))
        require_few(rows.count, form)
        if rows.size_bytes > _MAX_BYTES:
            raise InvalidError("export_too_large.bytes", mib=_MAX_BYTES >> 20)
    return rows


async def download_all(
    name: str, form: Format, layout: Layout, search: Search, key: str, at_once: int = 500
) -> Response:
    """Answer with a whole collection, which `key` orders, as one sheet."""
    rows = await every_page(search, key, layout.cells, form, at_once)
    return await download(name, form, [layout.sheet(rows)])


async def download(name: str, form: Format, sheets: Sequence[Sheet]) -> Response:
    """Answer with a file. A CSV has only the first sheet. `name` must be safe in a header."""
    stored, size_bytes = [], 0
    for sheet in sheets[:1] if form is Format.CSV else sheets:
        if not isinstance(rows := sheet.rows, StoredRows):
            rows = StoredRows()
            async for row in paced(sheet.rows):
                rows.append(row)
        stored.append(replace(sheet, rows=rows))
        size_bytes += rows.size_bytes
    with TemporaryFile() as out:
        write = partial(write_to, out.fileno(), stored, as_csv=form is Format.CSV)
        await (
            subprocesses.run(write, [out])
            if size_bytes > _SMALL_BYTES
            else asyncio.to_thread(write)
        )
        file = os.fdopen(os.dup(out.fileno()), "rb")
    headers = {
        "Content-Disposition": f'attachment; filename="{name}.{form}"',
        "Content-Length": str(file.seek(0, os.SEEK_END)),
        "Cache-Control": "no-store",
    }
    return StreamingResponse(_blocks(file), headers=headers, media_type=_MEDIA_TYPES[form])


async def _blocks(file: IO[bytes]) -> AsyncIterator[bytes]:
    with file:
        file.seek(0)
        while block := await asyncio.to_thread(file.read, _BLOCK_BYTES):
            yield block
