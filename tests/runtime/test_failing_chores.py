"""A chore that fails holds up no other, and is tried again after a pause."""

import asyncio
import time
from itertools import pairwise

from structlog.testing import capture_logs

from gateway.core.store.chores import Chore
from gateway.core.tasks import cancel_and_wait
from gateway.runtime.workers import verify

PAUSE_SECONDS = 0.3


async def watch_until_it_recovers(monkeypatch, error):
    """Run a duty that fails twice beside a sound one. Return when each of them was started."""
    failing_at, sound_at, recovered = [], [], asyncio.Event()

    async def failing(_gateway):
        failing_at.append(time.monotonic())
        if len(failing_at) <= 2:
            raise error
        recovered.set()
        await asyncio.Event().wait()

    async def sound(_gateway):
        sound_at.append(time.monotonic())

    monkeypatch.setattr(verify, "_DUTIES", {failing: {Chore.OFFENCES}, sound: {Chore.ALARMS}})
    monkeypatch.setattr(verify, "_WATCH_SECONDS", 0.005)
    watching = asyncio.create_task(verify._watch(None))  # with no database, every chore is due
    try:
        await asyncio.wait_for(recovered.wait(), 20)
    finally:
        await cancel_and_wait(watching)
    return failing_at, sound_at


async def test_a_bug_is_logged_and_retried_after_a_pause_while_the_others_go_on(monkeypatch):
    monkeypatch.setattr(verify, "_RETRY_SECONDS", PAUSE_SECONDS)
    with capture_logs() as logged:
        failing_at, sound_at = await watch_until_it_recovers(monkeypatch, ZeroDivisionError())
    assert [(line["event"], line["chore"]) for line in logged] == [
        ("a chore failed", "offences")
    ] * 2
    for failed, retried in pairwise(failing_at):
        assert retried - failed >= PAUSE_SECONDS
        assert sum(failed < at < retried for at in sound_at) >= 2


async def test_an_outage_is_retried_at_the_next_look_and_is_not_logged_as_a_bug(monkeypatch):
    monkeypatch.setattr(verify, "_RETRY_SECONDS", 3600)
    with capture_logs() as logged:
        failing_at, _ = await watch_until_it_recovers(monkeypatch, ConnectionResetError())
    assert (len(failing_at), logged) == (3, [])
