"""Checking closed periods and required guarantees against today's data, in the background."""

import time
from collections.abc import Sequence
from datetime import timedelta

from gateway.activations.issuing import digest_of
from gateway.core.access import SYSTEM
from gateway.core.context import Gateway
from gateway.core.database.connections import Lock
from gateway.core.messages import Message
from gateway.core.periods import HOUR, floor
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.events.rules.alarms import Alarm, AlarmKind
from gateway.events.store import alarms
from gateway.settlement import guarantee_requirements
from gateway.settlement import statements as views
from gateway.settlement.rules.lines import Line, total_eur
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store import statements

_REST = timedelta(seconds=0.5)
_REST_RATIO = 10
_LEASE = timedelta(seconds=15)  # after which another verifier may begin the same review


async def review(gateway: Gateway) -> None:
    """Work only after a change, and once an hour for what leaves no mark, such as telemetry."""
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.SETTLEMENTS):
            return
        changes = await statements.changes_mark(tx.conn)
        mark = digest_of([changes, gateway.settlement_settings, floor(tx.now, HOUR)])
        if changes is None or mark == await chores.seen(tx.conn, Chore.SETTLEMENTS):
            await chores.finish(tx.conn, Chore.SETTLEMENTS, tx.now, _REST, 5 * _REST_RATIO)
            return
        await chores.finish(tx.conn, Chore.SETTLEMENTS, tx.now, _LEASE)
    started = time.monotonic()
    await _revise_requirements(gateway)
    await _raise_alarms(gateway)
    rest = max(_REST, timedelta(seconds=time.monotonic() - started) * _REST_RATIO)
    async with gateway.write() as tx:
        await chores.note_seen(tx.conn, Chore.SETTLEMENTS, mark)
        await chores.finish(tx.conn, Chore.SETTLEMENTS, tx.now, rest)


async def _revise_requirements(gateway: Gateway) -> None:
    async with gateway.read() as tx:
        last_id = await statements.last_id(tx.conn)
        stakes = await guarantee_requirements.at_stake_today(tx)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        if await statements.last_id(tx.conn) == last_id:  # or else another review follows
            for each in stakes:
                await guarantee_requirements.require(tx, SYSTEM, *each, revised=True)


async def _raise_alarms(gateway: Gateway) -> None:
    async with gateway.read() as tx:
        last_id = await statements.last_id(tx.conn)
        due = [
            _resettlement_alarm(period, lines)
            for period in await statements.closed_periods(tx.conn)
            if (lines := await views.to_resettle(tx, period))
        ]
    async with gateway.write(Lock.SETTLEMENT) as tx:
        if await statements.last_id(tx.conn) == last_id:
            await alarms.keep(tx.conn, [AlarmKind.RESETTLEMENT_DUE], due, tx.now)


def _resettlement_alarm(period: SettlementPeriod, differences: Sequence[Line]) -> Alarm:
    """Return the alarm of a period for which today's calculation is not what was billed."""
    data = {"period": str(period), "total_eur": total_eur(differences), "lines": len(differences)}
    detail = Message("alarms.resettlement_due", period=str(period), eur=data["total_eur"])
    return Alarm(AlarmKind.RESETTLEMENT_DUE, f"statement:{period}", detail, data)
