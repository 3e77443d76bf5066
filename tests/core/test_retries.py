import asyncio
from types import SimpleNamespace

import pytest

from gateway.core import retries
from gateway.core.retries import Backoff, keep_running, retry_until


def test_pauses_double_up_to_a_limit_and_start_again_after_a_steady_try(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(retries, "time", clock)
    backoff, pauses = Backoff(1, 5, steady_seconds=10), []
    for lasted in (0, 0, 0, 10, 0, 11, 0):  # a pause is no part of the try that follows it
        clock.now += lasted
        pauses.append(backoff(None))
        clock.now += pauses[-1]
    assert pauses == [1, 2, 4, 5, 5, 1, 2]


def test_jitter_only_shortens_a_pause():
    backoff = Backoff(8, 8, jitter=0.5)
    pauses = {backoff(None) for _ in range(100)}
    assert 4 <= min(pauses) < max(pauses) <= 8


async def test_work_is_restarted_after_a_return_or_a_named_error_but_no_other():
    endings, reported = [None, OSError("down"), None, ValueError("bug")], []

    async def work():
        if error := endings.pop(0):
            raise error

    with pytest.raises(ValueError, match="bug"):
        await keep_running(work, 0, (OSError,), reported.append)
    assert list(map(str, reported)) == ["down"]


@pytest.mark.parametrize("work_seconds", [60, 0], ids=["while it works", "while it pauses"])
@pytest.mark.parametrize(
    "repeat",
    [lambda work: keep_running(work, 60, (Exception,)), lambda work: retry_until(work, 60)],
)
async def test_a_cancellation_is_never_retried(repeat, work_seconds):
    task = asyncio.create_task(repeat(lambda: asyncio.sleep(work_seconds, False)))
    await asyncio.sleep(0.01)
    task.cancel()
    await asyncio.wait([task], timeout=5)
    assert task.cancelled()


async def test_trying_ends_with_a_yes_or_with_the_time():
    answers = [False, False, True]
    assert await retry_until(lambda: asyncio.sleep(0, answers.pop(0)), 0)
    assert answers == []
    assert not await retry_until(lambda: asyncio.sleep(0, False), 0.001, seconds=0.01)
