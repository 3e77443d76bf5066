"""Registering providers."""

from datetime import datetime

from gateway.rules.access import Caller
from gateway.rules.errors import ConflictError
from gateway.services import scope
from gateway.services.context import Gateway
from gateway.services.dating import Dates, dated
from gateway.store import units, versions
from gateway.store.database import Lock, Page, Row
from gateway.store.versions import Kind


async def put(gateway: Gateway, caller: Caller, code: str, fields: Row, dates: Dates) -> Row:
    caller.require()
    async with gateway.write(Lock.PLANNING) as tx:
        if await versions.existing(tx.conn, Kind.SITE, [code]):
            raise ConflictError(
                "code_taken", f"{code} is a site's code, and codes are MQTT logins. Choose another."
            )
        is_new = not await versions.existing(tx.conn, Kind.PROVIDER, [code])
        version = dated(fields | {"code": code}, dates.validity(tx.now, is_new=is_new))
        await versions.put(tx.conn, Kind.PROVIDER, [version])
        await tx.audit(caller, "provider.put", f"provider:{code}", **version)
    return version | {"warnings": dates.warnings(is_new=is_new)}


async def get(gateway: Gateway, caller: Caller, code: str, at: datetime | None) -> Row:
    if found := await search(gateway, caller, Page(), at, code):
        return found[0]
    raise scope.not_found("provider", code)


async def search(
    gateway: Gateway, caller: Caller, page: Page, at: datetime | None, code: str | None = None
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await units.search_providers(
            tx.conn, page, at or tx.now, scope.own_provider(caller, code)
        )
