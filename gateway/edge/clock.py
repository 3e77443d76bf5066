"""A sandbox's clock, followed over HTTP and carried on alone while the sandbox is out of reach."""

import asyncio
import sqlite3
import ssl
import time
from datetime import datetime, timedelta
from typing import Annotated, NoReturn

import httpx
import msgspec

from gateway.core.errors import InvalidError
from gateway.core.retries import keep_running
from gateway.edge.buffer import Buffer
from gateway.edge.fault_log import FaultLog

_ASK_SECONDS = 1
_TIMEOUT_SECONDS = 10
_FAILURES = (httpx.HTTPError, msgspec.DecodeError, sqlite3.Error)


class _Answer(msgspec.Struct, frozen=True):
    now: Annotated[datetime, msgspec.Meta(tz=True)]
    speed: float
    sandbox: bool
    # When it came, by this machine's clock, which unlike a monotonic one outlasts a reboot.
    heard_at: float = msgspec.field(default_factory=time.time)


class SandboxClock:
    def __init__(self, url: str, token: str, ca_file: str | None, buffer: Buffer) -> None:
        self._url = f"{url.rstrip('/')}/api/v1/clock"
        self._headers = {"Authorization": f"Bearer {token}"}
        self._authorities = ssl.create_default_context(cafile=ca_file)
        self._buffer = buffer
        self._faults = FaultLog("the sandbox's clock cannot be read", "the sandbox's clock is back")
        self._last: _Answer | None = None
        self.known = asyncio.Event()
        if stored := buffer.noted("clock"):
            self._last = msgspec.json.decode(stored, type=_Answer)
            self.known.set()

    def now(self) -> datetime:
        """Return the last time heard, run on at the last speed heard. Wait for `known` first."""
        assert self._last is not None
        elapsed = max(0, time.time() - self._last.heard_at)
        return self._last.now + timedelta(seconds=elapsed * self._last.speed)

    async def follow(self) -> NoReturn:
        async with httpx.AsyncClient(
            headers=self._headers,
            verify=self._authorities,
            timeout=_TIMEOUT_SECONDS,
            trust_env=False,  # the same way out as MQTT's, which knows no proxy
        ) as client:
            await keep_running(lambda: self._ask(client), _ASK_SECONDS, _FAILURES, self._report)

    def _report(self, error: Exception) -> None:
        self._faults.report(str(error) or type(error).__name__)

    async def _ask(self, client: httpx.AsyncClient) -> None:
        response = await client.get(self._url)
        if not response.is_success:
            self._faults.report(
                f"{self._url} answered {response.status_code}; check sandbox.url and sandbox.token"
            )
            return
        answer = msgspec.json.decode(response.content, type=_Answer)
        if not answer.sandbox:
            raise InvalidError("not_a_sandbox.edge", url=self._url)
        self._last = answer
        self.known.set()
        self._buffer.note("clock", msgspec.json.encode(answer))
        self._faults.clear()
