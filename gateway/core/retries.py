"""Trying again after a failure, and waiting until something is so.

Tenacity catches every BaseException, CancelledError among them, and raises it again only if its
`retry` condition says no. The conditions here accept results and the named errors alone, so a
cancellation always gets through.
"""

import asyncio
import math
import random
import time
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn, TypeVar

import tenacity

T = TypeVar("T")
Pause = float | Callable[[tenacity.RetryCallState], float]  # in seconds


class Backoff:
    """Pauses that grow with each try, and start again after a try that lasted `steady_seconds`.

    With `jitter`, each is cut by up to that share, so that many clients do not return at once.
    """

    def __init__(
        self,
        first_seconds: float,
        longest_seconds: float,
        *,
        growth: float = 2,
        steady_seconds: float = math.inf,
        jitter: float = 0,
    ) -> None:
        self._first = self._next = first_seconds
        self._longest, self._growth = longest_seconds, growth
        self._steady, self._jitter = steady_seconds, jitter
        self._tried_at = time.monotonic()

    def __call__(self, _state: object) -> float:
        if time.monotonic() - self._tried_at > self._steady:
            self._next = self._first
        pause = self._next * (1 - random.uniform(0, self._jitter))  # noqa: S311
        self._next = min(self._next * self._growth, self._longest)
        self._tried_at = time.monotonic() + pause
        return pause


async def keep_running(
    work: Callable[[], Awaitable[object]],
    pause: Pause,
    errors: tuple[type[Exception], ...] = (),
    report: Callable[[Exception], object] = lambda _: None,
) -> NoReturn:
    """Start `work` again whenever it returns, or raises one of `errors`, which is reported."""

    def after(state: tenacity.RetryCallState) -> None:
        if state.outcome and isinstance(error := state.outcome.exception(), Exception):
            report(error)

    retry = tenacity.retry_if_exception_type(errors) | tenacity.retry_if_result(lambda _: True)
    await _retry(work, pause, retry=retry, after=after)
    raise AssertionError("every result is retried")


async def retry_until(
    probe: Callable[[], Awaitable[T]], pause: Pause, seconds: float = math.inf
) -> T | None:
    """Try until `probe` gives something true, and return that; or None after `seconds`."""
    return await _retry(
        probe,
        pause,
        retry=tenacity.retry_if_not_result(bool),
        stop=tenacity.stop_after_delay(seconds),
        retry_error_callback=lambda _: None,
    )


async def _retry(work: Callable[[], Awaitable[T]], pause: Pause, **policy: Any) -> T:
    async def attempt() -> T:  # tenacity would not await what a lambda returns
        return await work()

    wait = pause if callable(pause) else tenacity.wait_fixed(pause)
    return await tenacity.AsyncRetrying(sleep=asyncio.sleep, wait=wait, **policy)(attempt)
