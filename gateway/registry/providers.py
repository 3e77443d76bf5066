"""Registering providers."""

from datetime import datetime

from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.registry import dated_records, scope
from gateway.registry.rules import edits
from gateway.registry.rules.edits import Edit
from gateway.registry.store import units, versions
from gateway.registry.store.versions import Kind

DEFAULTS: Row = {"tax_id": None, "address": None, "contacts": []}


async def put(gateway: Gateway, caller: Caller, code: str, edit: Edit, *, dry_run: bool) -> Row:
    caller.require()
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        if await versions.existing(tx.conn, Kind.SITE, [code]):
            raise ConflictError("code_taken.by_a_site", code=code)
        history = (await versions.histories(tx.conn, Kind.PROVIDER, [code]))[code]
        pieces = edits.create_or_apply(code, history, edit, tx.now, DEFAULTS, ["name"])
        stored = await dated_records.put(tx, caller, Kind.PROVIDER, code, edit, pieces)
    return stored | {"dry_run": dry_run}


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
