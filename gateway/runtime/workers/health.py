"""A worker's health, and how the supervisor hears of it."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import structlog

STALL_SECONDS = 15

_PULSE_SECONDS = 1
_LONGEST_PATIENCE_SECONDS = 480
_CALM_SECONDS = 3600  # with no stall for this long, patience is short again

log = structlog.get_logger()


class Health:
    """A loop's health. It says `ok` or `failing` at every turn, or else it has stalled."""

    def __init__(self, whole: "Health | None" = None) -> None:
        self._whole = whole or self
        self._parts = [self]
        self._fault: str | None = "starting"
        self._heard_at = time.monotonic()
        self._told: str | None = "starting"
        self._patience_seconds = STALL_SECONDS
        self._stalled_at = 0.0

    @property
    def fault(self) -> str | None:
        if self._silent_seconds() > STALL_SECONDS:
            return f"it has made no progress for over {STALL_SECONDS} s"
        return next((part._fault for part in self._parts if part._fault), None)

    def ok(self) -> None:
        self._note(None)

    def starting(self) -> None:
        """Note that it is not working yet, which is no cause for a warning."""
        self._note("starting")

    def failing(self, fault: str) -> None:
        self._note(fault)

    def database_failing(self, error: Exception) -> None:
        self._note(f"database: {str(error) or type(error).__name__}")

    @contextmanager
    def part(self) -> Iterator["Health"]:
        """Add the health of one more loop. The whole is working only while each part is."""
        self._parts.append(part := Health(self))
        try:
            yield part
        finally:
            self._parts.remove(part)

    async def pulse(self) -> NoReturn:
        """Write a line to standard output each second, besides one at each change."""
        while True:
            self._tell()
            await asyncio.sleep(_PULSE_SECONDS)

    async def on_stall(self, interrupt: Callable[[], None]) -> None:
        """Call `interrupt` once the worker has stalled.

        Each stall doubles the wait for the next, so that work which is only slow gets done.
        """
        if time.monotonic() - self._stalled_at > _CALM_SECONDS:
            self._patience_seconds = STALL_SECONDS
        await asyncio.sleep(self._patience_seconds)
        while self._silent_seconds() <= self._patience_seconds:
            await asyncio.sleep(_PULSE_SECONDS)
        log.error("no progress; dropping the database connections", seconds=self._patience_seconds)
        self._patience_seconds = min(2 * self._patience_seconds, _LONGEST_PATIENCE_SECONDS)
        self._stalled_at = time.monotonic()
        interrupt()

    def _silent_seconds(self) -> float:
        return time.monotonic() - min(part._heard_at for part in self._parts)

    def _note(self, fault: str | None) -> None:
        self._heard_at = time.monotonic()
        if fault != self._fault:
            self._fault = fault
            self._whole._tell()

    def _tell(self) -> None:
        fault = self.fault
        if fault is None and self._told:
            log.info("working")
        elif fault not in (self._told, "starting"):
            log.warning("not working", cause=fault)
        self._told = fault
        with suppress(BrokenPipeError):  # the supervisor has died, and this worker is about to
            print(" ".join((fault or "").split())[:500], flush=True)  # noqa: T201
