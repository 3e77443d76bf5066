"""Publishes order books, again and again until they are acknowledged."""

import asyncio

import structlog

from adapters.mqtt.connection import connect
from gateway.runtime.workers.job import Job
from gateway.services import delivery

CLIENT_ID = "relevo.dispatch"

_POLL_SECONDS = 0.05

log = structlog.get_logger()


async def run(job: Job) -> None:
    async with connect(job.broker, CLIENT_ID, keep_session=False) as broker:
        await delivery.send_all_again(job.gateway)
        while True:
            await delivery.keep_books(job.gateway)
            if refused := await delivery.send_due(job.gateway, broker.publish):
                log.error(
                    "the broker refused order books; check its ACL and packet size",
                    logins=refused[:10],
                    count=len(refused),
                )
            broker.check()
            job.health.ok()
            await asyncio.sleep(_POLL_SECONDS)
