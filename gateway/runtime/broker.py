"""The broker that `serve` works with, embedded or external, and its logins."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import structlog

from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError, connect
from gateway.rules.errors import RelevoError, UnavailableError
from gateway.runtime.embedded.mosquitto import EmbeddedMosquitto
from gateway.services import access
from gateway.services.context import Gateway
from gateway.store.database import OUTAGES

_APPLY_SECONDS = 15
_RETRY_SECONDS = 1

log = structlog.get_logger()


async def require_reachable(address: Address) -> None:
    try:
        async with connect(address, "relevo.check", keep_session=False):
            pass
    except BrokerError as error:
        raise UnavailableError(
            "broker_unreachable",
            f"Cannot connect to the MQTT broker at {address}: {error}. Check that an MQTT 5 broker "
            f"is running there, and --mqtt-url (mqtt://user:password@host:port).",
        ) from error


class Logins:
    """The one writer of the embedded broker's logins. Requests made together share a reload."""

    def __init__(
        self, gateway: Gateway, broker: EmbeddedMosquitto, ingest_is_connected: Callable[[], bool]
    ) -> None:
        self._gateway = gateway
        self._broker = broker
        self._ingest_is_connected = ingest_is_connected
        self._wanted = asyncio.Event()
        self._next_done = asyncio.Event()
        self._wanted.set()  # a crash may have come between a commit and its reload

    async def apply(self) -> list[str]:
        done = self._next_done
        self._wanted.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), _APPLY_SECONDS)
            return []
        return ["The broker is down. The change is stored, and takes effect once it is back."]

    async def run(self) -> NoReturn:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            done, self._next_done = self._next_done, asyncio.Event()
            while not await self._reload():
                await asyncio.sleep(_RETRY_SECONDS)
            done.set()

    async def _reload(self) -> bool:
        try:
            hashes = await access.login_hashes(self._gateway)
            # A reload before ingest is back on a restarted broker makes its session miss messages.
            while not self._ingest_is_connected():
                await asyncio.sleep(0.05)
            await self._broker.set_logins(hashes)
        except (RelevoError, *OUTAGES) as error:
            log.warning("the broker's logins could not be updated yet", cause=str(error))
            return False
        return True
