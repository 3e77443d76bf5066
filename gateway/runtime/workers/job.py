"""What every worker's job is given, and how it is kept going."""

import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import NoReturn

import structlog

from adapters.mqtt.access import CHECK_ROLE, GATEWAY_PREFIX, INGEST_SLOTS
from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError, connect
from gateway.core.context import Gateway
from gateway.core.database.connections import OUTAGES
from gateway.core.errors import UnavailableError
from gateway.core.retries import Backoff, keep_running
from gateway.runtime.settings import Settings
from gateway.runtime.workers.health import Health
from gateway.runtime.workers.member import Member

DATABASE_FAILURES = (*OUTAGES, UnavailableError)

_CHECK_SECONDS = 5
_FIRST_RETRY_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 2.0
_STEADY_SECONDS = 10  # a job that ran this long starts again without delay

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Job:
    settings: Settings
    gateway: Gateway
    broker: Address  # `for_role` gives each client its login
    health: Health
    member: Member
    broker_is_embedded: bool
    reopen: Callable[[], AbstractAsyncContextManager[Gateway]]  # for a job that outlives outages


class BrokerCheck:
    """Lets a job that has no connection of its own know whether it could have one."""

    def __init__(self, job: Job) -> None:
        self.most_slots = 1  # of ingest, since a second needs shared subscriptions
        self._job = job
        self._due = 0.0

    async def when_due(self) -> None:
        if self._job.broker_is_embedded or time.monotonic() < self._due:
            return
        address = self._job.broker.for_role(CHECK_ROLE)
        async with connect(address, GATEWAY_PREFIX + CHECK_ROLE, keep_session=False) as broker:
            assert broker.welcome is not None
            can_share = broker.welcome.shared_subscription_available
            self.most_slots = len(INGEST_SLOTS) if can_share else 1
            self._due = time.monotonic() + _CHECK_SECONDS


async def keep_going(
    run: Callable[[], Awaitable[None]], health: Health, broker: Address
) -> NoReturn:
    """Start `run` again whenever it fails. All its state is in the database or the broker."""

    def report(error: Exception) -> None:
        if isinstance(error, BrokerError):
            health.failing(f"MQTT broker at {broker}: {error}")
        elif isinstance(error, DATABASE_FAILURES):
            health.database_failing(error)
        else:
            log.error("unexpected failure", exc_info=error)
            health.failing(f"unexpected {type(error).__name__}; see the log")

    pause = Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS, steady_seconds=_STEADY_SECONDS)
    await keep_running(run, pause, (Exception,), report)
