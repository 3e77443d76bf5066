"""Asking whoever sends a site's readings to send again what is, or may be, missing."""

from datetime import timedelta

import msgspec

from adapters.mqtt.connection import Publication
from adapters.mqtt.topics import Channel, topic
from gateway.core import metrics
from gateway.core.context import Gateway
from gateway.core.database.connections import Row
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.metering.rules.site_health import RESEND_ROUND, RESENDS_PER_ROUND
from gateway.metering.store import gaps, recalls
from gateway.registry.rules.records import Party
from gateway.transports.mqtt.transport import Publish

_ANSWER_WITHIN = timedelta(hours=1)  # or its oldest readings would be set aside as too old


async def note_break(gateway: Gateway) -> None:
    """Note a new connection before storing anything: the broker may have been killed since."""
    async with gateway.connection() as conn:
        await recalls.note_break(conn)


async def ask(gateway: Gateway, publish: Publish) -> None:
    """Publish one round of requests. If the broker fails, none of them counts."""
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.RESEND):
            return
        due = await gaps.claim_to_ask(tx.conn)
        oldest = tx.now - gateway.raw_retention + _ANSWER_WITHIN
        due += await recalls.claim_to_ask(tx.conn, RESENDS_PER_ROUND - len(due), tx.now, oldest)
        if due:
            metrics.RESENDS_ASKED.inc(sum(await publish([_request(gap) for gap in due])))
            await chores.finish(tx.conn, Chore.RESEND, tx.now, RESEND_ROUND)


def _request(gap: Row) -> Publication:
    party = Party.PROVIDER if gap["provider"] else Party.SITE
    payload = msgspec.json.encode({name: gap[name] for name in ("site", "start", "end")})
    return Publication(topic(party, gap[party], Channel.RESEND), payload, retain=False)
