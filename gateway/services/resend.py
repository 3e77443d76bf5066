"""Asking whoever sends a site's readings to send a gap again."""

import msgspec

from adapters.mqtt.connection import Publication
from adapters.mqtt.topics import Channel, topic
from gateway.rules.readings import Party
from gateway.rules.site_health import RESEND_ROUND
from gateway.services import metrics
from gateway.services.context import Gateway
from gateway.services.delivery import Publish
from gateway.store import chores, gaps
from gateway.store.chores import Chore
from gateway.store.database import Row


async def ask(gateway: Gateway, publish: Publish) -> None:
    """Publish one round of requests. If the broker fails, none of them counts."""
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.RESEND):
            return
        if due := await gaps.claim_to_ask(tx.conn):
            metrics.RESENDS_ASKED.inc(sum(await publish([_request(gap) for gap in due])))
            await chores.finish(tx.conn, Chore.RESEND, tx.now, RESEND_ROUND)


def _request(gap: Row) -> Publication:
    party = Party.PROVIDER if gap["provider"] else Party.SITE
    payload = msgspec.json.encode({name: gap[name] for name in ("site", "start", "end")})
    return Publication(topic(party, gap[party], Channel.RESEND), payload, retain=False)
