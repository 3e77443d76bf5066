"""One message that cannot be stored holds up no other."""

import time

import pytest

from gateway.core.database.connections import Page
from gateway.core.halving import halve_on_failure
from gateway.core.periods import ALWAYS
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.throttle import Throttle
from gateway.metering.rules.readings import Envelope, Reading, Sender
from gateway.metering.store import rejections
from gateway.registry.rules.records import Party
from gateway.runtime.workers.consumer import store_envelopes
from tests.support.world import instant


async def test_a_poisoned_message_is_set_aside_and_the_rest_are_stored(world, gateway):
    site = world.plant("A")
    envelopes = [
        Envelope(
            Sender(Party.SITE, site),
            f"message {n}".encode(),
            [Reading(None, instant(world.at(f"11:0{n}")), 100 + n, "poison" if n == 3 else 0)],
        )
        for n in range(7)
    ]
    now = time.monotonic()
    await store_envelopes(gateway, envelopes, SiteDirectory(), now, Throttle(gateway, now))

    stored = world.api.items(f"/sites/{site}/telemetry")
    assert [reading["p_kw"] for reading in stored] == [100, 101, 102, 104, 105, 106]
    (shown,) = world.api.items("/rejections", site=site)
    assert (shown["reason"], shown["payload"]) == ("malformed", "message 3")
    assert shown["detail"] == "The message holds a value that cannot be stored."
    async with gateway.connection() as conn:
        (kept,) = await rejections.search(conn, Page(), ALWAYS, None, site, None)
    assert kept["detail"].text("es") == "El mensaje contiene un valor que no se puede guardar."


async def test_an_outage_is_raised_at_once_and_blames_no_item():
    tried = []

    async def work(items):
        tried.append(items)
        raise ConnectionError

    with pytest.raises(ConnectionError):
        await halve_on_failure([1, 2], work, pytest.fail, lambda e: isinstance(e, ValueError))
    assert tried == [[1, 2]]
