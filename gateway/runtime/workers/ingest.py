"""Takes telemetry and acknowledgements from the broker, in the slots that fall to this process.

A slot is a kept session. The only one subscribes by itself; several share one group.
"""

import asyncio
from dataclasses import replace

from adapters.mqtt import access, shared, topics
from gateway.runtime.workers.consumer import consume
from gateway.runtime.workers.job import BrokerCheck, Job, stop
from gateway.store import members

CLIENT_ID = "relevo.ingest"


async def run(job: Job) -> None:
    if job.broker_is_embedded:
        await consume(job, CLIENT_ID, topics.FROM_THE_FIELD)
        return
    check, sessions = BrokerCheck(job), _Sessions(job)
    await check.when_due()
    with job.member.willing():
        try:
            while True:
                await job.member.next_beat()
                await sessions.adjust(check.most_slots)
                if not sessions.running:
                    await check.when_due()
        finally:
            await stop(*sessions.running.values())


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
        await stop(*(self.running.pop(slot) for slot in self.running.keys() - kept))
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
        name, patterns = access.INGEST_SLOTS[slot], topics.FROM_THE_FIELD
        client_id, broker = access.GATEWAY_PREFIX + name, self._job.broker.for_role(name)
        with self._job.health.part() as health:
            try:
                if group and client_id == CLIENT_ID:
                    await shared.join(broker, client_id, group, patterns)
                await consume(
                    replace(self._job, broker=broker, health=health),
                    client_id,
                    shared.in_group(group, patterns) if group else patterns,
                )
            except Exception:
                self._job.health.failing(f"the session of {client_id} has ended")
                raise
