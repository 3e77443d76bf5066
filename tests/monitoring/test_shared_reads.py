"""Many requests share one reading, and whoever made a change sees it."""

import asyncio

from gateway.core.shared_reads import Pace, SharedRead


class Source:
    def __init__(self):
        self.value, self.reads = "old", 0
        self.begun, self.may_end = asyncio.Event(), asyncio.Event()
        self.shared = SharedRead(self.load, Pace(patience_seconds=60, keep_seconds=60))

    async def load(self):
        value, self.reads = self.value, self.reads + 1
        self.begun.set()
        await self.may_end.wait()
        if isinstance(value, Exception):
            raise value
        return value


async def test_requests_share_a_reading_until_its_mark_changes():
    source = Source()
    source.may_end.set()
    assert await asyncio.gather(*(source.shared.get(1) for _ in range(20))) == ["old"] * 20
    source.value = "new"
    assert (await source.shared.get(1, at_once=True), source.reads) == ("old", 1)
    assert (await source.shared.get(2, at_once=True), source.reads) == ("new", 2)


async def test_a_reading_that_began_before_a_change_does_not_answer_for_it():
    source = Source()
    early = asyncio.create_task(source.shared.get(1))
    await source.begun.wait()
    source.value = "new"
    late = asyncio.gather(*(source.shared.get(mark, at_once=True) for mark in (2, 3, 4)))
    await asyncio.sleep(0)
    source.may_end.set()
    assert (await early, await late, source.reads) == ("old", ["new"] * 3, 2)


async def test_after_a_failure_nothing_is_known():
    source = Source()
    source.may_end.set()
    assert await source.shared.get(1) == "old"
    source.value = ConnectionRefusedError()
    assert await source.shared.get(2, at_once=True) is None
