"""What every worker's job is given, and how it is kept going."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NoReturn

import structlog

from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError
from gateway.rules.errors import UnavailableError
from gateway.services.context import Gateway
from gateway.store.database import OUTAGES

_FIRST_RETRY_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 2.0
_STEADY_SECONDS = 10  # a job that ran this long starts again without delay

log = structlog.get_logger()


class Health:
    """Tells the supervisor, on a line of standard output, each time the job's health changes."""

    def __init__(self) -> None:
        self._fault: str | None = "starting"

    def ok(self) -> None:
        if self._fault is not None:
            log.info("working")
            self._tell(None)

    def failing(self, fault: str) -> None:
        if fault != self._fault:
            log.warning("not working", cause=fault)
            self._tell(fault)

    def _tell(self, fault: str | None) -> None:
        self._fault = fault
        print(" ".join((fault or "").split())[:500], flush=True)  # noqa: T201


@dataclass(frozen=True, slots=True)
class Job:
    gateway: Gateway
    broker: Address
    health: Health


async def keep_going(
    run: Callable[[], Awaitable[None]], health: Health, broker: Address
) -> NoReturn:
    """Start `run` again whenever it fails. All its state is in the database or the broker."""
    delay = _FIRST_RETRY_SECONDS
    while True:
        started = time.monotonic()
        try:
            await run()
        except BrokerError as error:
            health.failing(f"MQTT broker at {broker}: {error}")
        except (*OUTAGES, UnavailableError) as error:
            health.failing(f"database: {error or type(error).__name__}")
        except Exception as error:
            log.exception("unexpected failure")
            health.failing(f"unexpected {type(error).__name__}; see the log")
        if time.monotonic() - started > _STEADY_SECONDS:
            delay = _FIRST_RETRY_SECONDS
        await asyncio.sleep(delay)
        delay = min(2 * delay, _LONGEST_RETRY_SECONDS)
