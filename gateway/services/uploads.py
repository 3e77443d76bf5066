"""Reading back the files that were loaded."""

from gateway.rules.access import Caller
from gateway.services import scope
from gateway.services.context import Gateway
from gateway.store import uploads
from gateway.store.database import Page, Row
from gateway.store.uploads import UploadKind


async def search(
    gateway: Gateway, caller: Caller, page: Page, kind: UploadKind | None, target: str | None
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.connection() as conn:
        return await uploads.search(conn, page, caller.provider, kind, target)


async def content(gateway: Gateway, caller: Caller, upload_id: int) -> bytes:
    scope.require_reader(caller)
    async with gateway.connection() as conn:
        found = await uploads.content(conn, upload_id, caller.provider)
    if found is None:
        raise scope.not_found("upload", upload_id)
    return found
