"""Publishes order books, again and again until they are acknowledged, and asks for gaps.

Acknowledgements come on this worker's own kept session, so they never queue behind telemetry.

A lock picks the one active dispatcher. Should two ever overlap, the broker ends the older
connection, since they share a client id; and each reads its books only once connected. So an
older book is never retained over a newer.
"""

import asyncio

import structlog

from adapters.mqtt import topics
from adapters.mqtt.connection import BrokerError, Connection, connect
from gateway.core.context import Gateway
from gateway.core.database.connections import OUTAGES
from gateway.core.tasks import run_together
from gateway.delivery import books
from gateway.monitoring.store import pending
from gateway.runtime.workers import broker_figures
from gateway.runtime.workers.consumer import consume
from gateway.runtime.workers.job import BrokerCheck, Job
from gateway.transports.mqtt import resend
from gateway.transports.mqtt.transport import MqttTransport, Publish

CLIENT_ID = "relevo.dispatch"

_ACTIVE = 0  # the key of its lock
_POLL_SECONDS = 0.05
_RESEND_POLL_SECONDS = 0.5
_RESEND_RETRY_SECONDS = 30

log = structlog.get_logger()


async def run(job: Job) -> None:
    address = job.broker.for_role("dispatch")
    with job.member.accepting_work():
        await _stand_by(job)
        offered = await broker_figures.are_offered(address, CLIENT_ID)
        async with connect(address, CLIENT_ID, keep_session=True) as broker:
            broker.subscribe(topics.ALL_ACKS)  # before any book is sent
            with broker_figures.following(broker, offered=offered):
                await run_together(
                    _dispatch(job, broker),
                    consume(job.gateway, broker, sift=broker_figures.take),
                    _ask_for_gaps(job.gateway, broker.publish),
                )
    job.health.failing("it has lost the active dispatcher's lock")


async def _stand_by(job: Job) -> None:
    check = BrokerCheck(job)
    await check.when_due()
    job.member.want([_ACTIVE])
    while not job.member.held:
        await job.member.next_beat()
        await check.when_due()
        if job.member.held:
            break
        if any(peer.held for peer in job.member.peers):
            job.health.ok()
        else:
            job.health.starting()


async def _dispatch(job: Job, broker: Connection) -> None:
    (mqtt,) = job.gateway.each(MqttTransport)
    mqtt.publish = broker.publish
    await books.send_all_again(job.gateway)
    while job.member.held:
        async with job.gateway.connection() as conn:
            due = await pending.for_dispatch(conn)
        if due.changes:
            await books.keep_books(job.gateway)
        if (due.changes or due.books) and (refused := await books.send_due(job.gateway)):
            log.error(
                "the broker refused order books; check its ACL and packet size",
                logins=refused[:10],
                count=len(refused),
            )
        broker.check()
        job.health.ok()
        await asyncio.sleep(_POLL_SECONDS)


async def _ask_for_gaps(gateway: Gateway, publish: Publish) -> None:
    """Apart from the books, which neither its faults nor its waits for ingest may hold up."""
    while True:
        await asyncio.sleep(_RESEND_POLL_SECONDS)
        try:
            async with gateway.connection() as conn:
                is_due = await pending.for_resend(conn)
            if is_due:
                await resend.ask(gateway, publish)
        except (BrokerError, *OUTAGES):
            raise
        except Exception:
            log.exception("gaps could not be asked for")
            await asyncio.sleep(_RESEND_RETRY_SECONDS)
