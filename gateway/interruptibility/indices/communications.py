"""Noting each hour's communications, and excusing what was not the provider's doing."""

from datetime import datetime

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.periods import Period, clock_hours, moment
from gateway.interruptibility.contracts import contracts
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.indices import store
from gateway.interruptibility.indices.rules.tallies import SMALLEST_BLOCK_KW, longest_gap
from gateway.metering.store import metering_changes, readings
from gateway.metering.store.metering_changes import Consumer
from gateway.registry import scope
from gateway.registry.seams import ChangeFollower


class GapsFollower(ChangeFollower):
    async def quarter_rolled_up(
        self, tx: Transaction, start: datetime, site_ids: list[int]
    ) -> None:
        """Note each hour's longest gap. An open hour comes back with its last quarter-hour."""
        hour = clock_hours(moment(start))
        if tx.now < hour.end:
            return
        watched = await store.watched_sites(tx.conn, start, SMALLEST_BLOCK_KW)
        if own := list(watched.intersection(site_ids)):
            found = await readings.power_offsets_us(tx.conn, own, hour)
            gaps = {site_id: longest_gap(offsets_us) for site_id, offsets_us in found.items()}
            if changed := await store.put_gaps(tx.conn, hour.start, gaps):
                await metering_changes.note(tx.conn, {hour: changed}, [Consumer.TALLIES])


async def excuse(
    gateway: Gateway, caller: Caller, contract: str | None, period: Period, reason: str
) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write() as tx:
        if contract:
            await contracts.find(tx, caller, contract)
        stored = await store.excuse(tx.conn, contract, period, reason, tx.now, caller.name)
        return await _audited(tx, caller, "excusal.grant", stored)


async def withdraw(gateway: Gateway, caller: Caller, excusal_id: int) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write() as tx:
        if stored := await store.withdraw_excusal(tx.conn, excusal_id, tx.now):
            return await _audited(tx, caller, "excusal.withdraw", stored)
        raise scope.not_found("excusal", excusal_id)


async def search(
    gateway: Gateway, caller: Caller, page: Page, window: Period, contract: str | None
) -> list[Row]:
    async with gateway.read() as tx:
        visible = await contracts.visible(tx, caller, ContractFilter(code=contract))
        codes = [each.code for each in visible]
        return await store.search_excusals(tx.conn, page, window, codes)


async def _audited(tx: Transaction, caller: Caller, action: str, stored: Row) -> Row:
    details = {name: stored[name] for name in ("contract", "start", "end", "reason")}
    await tx.audit(caller, action, f"excusal:{stored['id']}", **details)
    return stored
