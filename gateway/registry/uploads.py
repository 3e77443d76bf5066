"""Reading back the files that were loaded."""

from collections.abc import AsyncIterator

from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Page, Row
from gateway.core.store import uploads
from gateway.core.store.uploads import UploadKind
from gateway.registry import scope


async def search(
    gateway: Gateway, caller: Caller, page: Page, kind: UploadKind | None, target: str | None
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.connection() as conn:
        return await uploads.search(conn, page, caller.provider, kind, target)


async def content(
    gateway: Gateway, caller: Caller, upload_id: int
) -> tuple[AsyncIterator[bytes], int]:
    """Return a file's parts, and its size. A slow client holds no connection between parts."""
    scope.require_reader(caller)
    async with gateway.connection() as conn:
        found = await uploads.first_part(conn, upload_id, caller.provider)
    if found is None:
        raise scope.not_found("upload", upload_id)
    return _parts(gateway, upload_id, *found), found[1]


async def _parts(
    gateway: Gateway, upload_id: int, part: bytes, size_bytes: int
) -> AsyncIterator[bytes]:
    yield part
    number = 0
    while size_bytes := size_bytes - len(part):
        async with gateway.connection() as conn:
            part = await uploads.later_part(conn, upload_id, number := number + 1)
        yield part
