"""Takes telemetry from the broker, in the slots that fall to this process.

A slot is a kept session. The only one subscribes by itself; several share one group.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import replace

import structlog

from adapters.mqtt import access, shared, topics
from adapters.mqtt.connection import connect
from adapters.mqtt.framing import Message
from gateway.core.store import members
from gateway.core.tasks import cancel_and_wait, run_together
from gateway.runtime.workers import ahead
from gateway.runtime.workers.consumer import Backlog, consume
from gateway.runtime.workers.job import BrokerCheck, Job
from gateway.transports.mqtt import resend

CLIENT_ID = "relevo.ingest"

log = structlog.get_logger()


async def run(job: Job) -> None:
    if job.broker_is_embedded:
        await _take_slot(job, access.INGEST_SLOTS[0], None)
        return
    check, sessions = BrokerCheck(job), _Sessions(job)
    await check.when_due()
    with job.member.accepting_work():
        try:
            while True:
                await job.member.next_beat()
                await sessions.adjust(check.most_slots)
                if not sessions.running:
                    await check.when_due()
        finally:
            await cancel_and_wait(*sessions.running.values())


class _Sessions:
    def __init__(self, job: Job) -> None:
        self.running: dict[int, asyncio.Task[None]] = {}
        self._job = job
        self._group: str | None = None

    async def adjust(self, most_slots: int) -> None:
        member = self._job.member
        for task in self.running.values():
            if task.done():
                task.result()
        async with self._job.gateway.connection() as conn:
            name, slots = await members.ingest_group(conn, min(len(member.peers), most_slots))
        group, wanted = name if slots > 1 else None, member.share_of(slots)
        kept = wanted & member.held if group == self._group else set()
        await cancel_and_wait(*(self.running.pop(slot) for slot in self.running.keys() - kept))
        self._group = group
        member.want(wanted)
        if new := member.held - self.running.keys():
            self.running |= {slot: asyncio.create_task(self._consume(slot, group)) for slot in new}
            await asyncio.sleep(0)  # each enters the health as starting
        if wanted - member.held:
            self._job.health.starting()
        elif wanted or len(member.peers) > slots:
            self._job.health.ok()

    async def _consume(self, slot: int, group: str | None) -> None:
        name = access.INGEST_SLOTS[slot]
        with self._job.health.part() as health:
            try:
                await _take_slot(replace(self._job, health=health), name, group)
            except Exception:
                self._job.health.failing(f"the session of {access.GATEWAY_PREFIX}{name} has ended")
                raise


async def _take_slot(job: Job, name: str, group: str | None) -> None:
    """Consume one slot. All share a backlog, so only the first lets live readings overtake."""
    client_id, address = access.GATEWAY_PREFIX + name, job.broker.for_role(name)
    backlog, is_first = Backlog(), client_id == CLIENT_ID
    if group and is_first:
        await shared.join(address, client_id, group, topics.ALL_TELEMETRY)
    async with connect(address, client_id, keep_session=True) as broker:
        if broker.welcome and not broker.welcome.session_present:
            log.info("the broker had no session for ingest, so it held no messages for it")
        # A session that the broker has kept since release 0.1.0 would take these too.
        broker.unsubscribe({*topics.ALL_ACKS, *shared.in_group(group, topics.ALL_ACKS)})
        broker.subscribe(shared.in_group(group, topics.ALL_TELEMETRY))
        await resend.note_break(job.gateway)

        def after_batch(messages: Sequence[Message]) -> None:
            backlog.stored()
            if broker.subscribed or messages:  # a backlog may come before the answer
                job.health.ok()

        beside = [ahead.run(job, backlog)] if is_first else []
        await run_together(consume(job.gateway, broker, after_batch, backlog.arrived), *beside)
