"""Publishes order books, again and again until they are acknowledged, and asks for gaps."""

import asyncio
import time

import structlog

from adapters.mqtt.connection import connect
from gateway.runtime.workers.job import Job
from gateway.services import delivery, resend

CLIENT_ID = "relevo.dispatch"

_POLL_SECONDS = 0.05
_RESEND_POLL_SECONDS = 0.5

log = structlog.get_logger()


async def run(job: Job) -> None:
    async with connect(job.broker, CLIENT_ID, keep_session=False) as broker:
        await delivery.send_all_again(job.gateway)
        resend_at = 0.0
        while True:
            await delivery.keep_books(job.gateway)
            if refused := await delivery.send_due(job.gateway, broker.publish):
                log.error(
                    "the broker refused order books; check its ACL and packet size",
                    logins=refused[:10],
                    count=len(refused),
                )
            if time.monotonic() >= resend_at:  # a small round, and only once no book is due
                await resend.ask(job.gateway, broker.publish)
                resend_at = time.monotonic() + _RESEND_POLL_SECONDS
            broker.check()
            job.health.ok()
            await asyncio.sleep(_POLL_SECONDS)
