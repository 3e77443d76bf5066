"""A costly read that many requests share, so that its cost does not grow with their number."""

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import Context
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Generic, TypeVar

import structlog

from gateway.core.database.connections import OUTAGES

T = TypeVar("T")

_REST_RATIO = 20
_LEAST_REST_SECONDS = 0.5

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Pace:
    patience_seconds: float  # from a reading's start; after that, requests get the one before
    longest_rest_seconds: float = 30
    keep_seconds: float = 0  # how long a reading serves, at least, while its mark stands
    stale_seconds: float = 90


class SharedRead(Generic[T]):
    """One reading at a time, in the background and on demand, with a rest in step with its cost."""

    def __init__(self, load: Callable[[], Awaitable[T]], pace: Pace) -> None:
        self._load, self._pace = load, pace
        self._latest: T | None = None
        self._mark: object = None
        self._reading: asyncio.Task[None] | None = None
        self._started_at = self._finished_at = self._rested_at = -inf

    async def get(self, mark: object = None, *, at_once: bool = False) -> T | None:
        """Return a recent reading, or None if the last one failed or none is recent.

        `mark` is anything that changes with what is read. With `at_once`, a new mark does not wait
        for the rest to end, so that whoever made a change sees it.
        """
        asked_at = monotonic()
        if at_once and mark != self._mark:
            await self._wait()  # it may have begun before the change
        if self._reading is None and self._started_at < asked_at and self._is_due(mark, at_once):
            self._mark, self._started_at = mark, monotonic()
            # With no context, it does not queue behind the other requests of whoever asked first.
            self._reading = asyncio.create_task(self._read(), context=Context())
        await self._wait()
        is_recent = monotonic() < self._finished_at + self._pace.stale_seconds
        return self._latest if is_recent else None

    def _is_due(self, mark: object, at_once: bool) -> bool:
        if mark != self._mark:
            return at_once or monotonic() >= self._rested_at
        keep_seconds = 0 if self._latest is None else self._pace.keep_seconds
        return monotonic() >= max(self._rested_at, self._finished_at + keep_seconds)

    async def _wait(self) -> None:
        left = self._started_at + self._pace.patience_seconds - monotonic()
        if self._reading and left > 0:
            await asyncio.wait([self._reading], timeout=left)

    async def _read(self) -> None:
        try:
            self._latest = await self._load()
            rest = max(_LEAST_REST_SECONDS, (monotonic() - self._started_at) * _REST_RATIO)
        except OUTAGES:
            self._latest, rest = None, _LEAST_REST_SECONDS
        except Exception:
            log.exception("a shared read failed")
            self._latest, rest = None, inf
        self._reading, self._finished_at = None, monotonic()
        self._rested_at = self._finished_at + min(rest, self._pace.longest_rest_seconds)
