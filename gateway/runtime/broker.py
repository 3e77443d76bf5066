"""The broker that `serve` works with, embedded or external, and its logins."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn, Protocol

import structlog

from adapters.mqtt import abilities
from adapters.mqtt.abilities import Abilities
from adapters.mqtt.access import CHECK_ROLE, GATEWAY_PREFIX
from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError
from gateway.core.context import Gateway
from gateway.core.database.connections import OUTAGES
from gateway.core.errors import InvalidError, RelevoError, UnavailableError
from gateway.core.messages import Message
from gateway.core.retries import retry_until
from gateway.core.store import members
from gateway.registry import credentials
from gateway.runtime.certificates import Certificate, require_authorities
from gateway.runtime.settings import Settings

_APPLY_SECONDS = 15
_CHECK_SECONDS = 5
_LAPSE_SECONDS = 0.2
_RETRY_SECONDS = 1

log = structlog.get_logger()


def external_address(settings: Settings) -> Address | None:
    address = Address.parse_safe(settings.mqtt_url) if settings.mqtt_url else None
    if settings.mqtt_ca_file is None:
        return address
    if address is None or not address.tls:
        raise InvalidError("invalid_setting.ca_needs_tls")
    require_authorities(settings.mqtt_ca_file)
    return replace(address, ca_file=str(settings.mqtt_ca_file.absolute()))


async def require_reachable(address: Address) -> Abilities:
    try:
        return await abilities.ask(address.for_role(CHECK_ROLE), GATEWAY_PREFIX + CHECK_ROLE)
    except BrokerError as error:
        message = Message("broker_unreachable", address=address, error=error)
        trust = Message("runtime.private_authority") if address.tls else None
        raise UnavailableError("broker_unreachable", Message.join([message, trust])) from error


def require_able(address: Address, found: Abilities, ingest_slots: int = 1) -> None:
    if fault := _fault(address, found, ingest_slots):
        raise UnavailableError("broker_unable", fault)


def _fault(address: Address, found: Abilities, ingest_slots: int) -> Message | None:
    if not (lacking := found.lacking(ingest_slots)):
        return None
    return Message("broker_unable", address=address, lacking=lacking)


class AbilityWatch:
    """Checks an external broker, which may come back with other settings. Workers go on anyway."""

    def __init__(self, gateway: Gateway, address: Address) -> None:
        self.fault: Message | None = None
        self._gateway = gateway
        self._address = address

    async def require_able(self) -> None:
        require_able(self._address, *await self._look())

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            with suppress(UnavailableError, *OUTAGES):  # other parts report an outage
                fault = _fault(self._address, *await self._look())
                if fault and fault != self.fault:
                    log.error("the broker lacks what Relevo needs", cause=str(fault))
                self.fault = fault

    async def _look(self) -> tuple[Abilities, int]:
        found = await require_reachable(self._address)
        if found.welcome.shared_subscription_available:
            return found, 1
        async with self._gateway.connection() as conn:
            return found, await members.ingest_slots(conn)


async def revoke_lapsed(gateway: Gateway, logins: "BrokerLogins | None") -> NoReturn:
    """End the credentials of each site as it is retired or passes to another provider."""
    lapses = credentials.LapsedCredentials(gateway)
    while True:
        try:
            count = await lapses.revoke()
        except OUTAGES:
            count = None  # it may have committed all the same
        if logins and count != 0:
            logins.request()
        elif count:
            log.warning("logins have lapsed; update the external broker's", count=count)
        await asyncio.sleep(_LAPSE_SECONDS)


class Reloadable(Protocol):
    async def renew(self, certificate: Certificate) -> None: ...
    async def set_logins(self, hashes: Mapping[str, str]) -> None: ...


class BrokerLogins:
    """The one writer of the broker's logins. Requests made together share a reload."""

    def __init__(
        self, gateway: Gateway, broker: Reloadable, sessions_are_back: Callable[[], bool]
    ) -> None:
        self._gateway = gateway
        self._broker = broker
        self._sessions_are_back = sessions_are_back
        self._wanted = asyncio.Event()
        self._next_done = asyncio.Event()
        self._wanted.set()  # a crash may have come between a commit and its reload

    def request(self) -> None:
        self._wanted.set()

    async def renew(self, certificate: Certificate) -> None:
        await self._broker.renew(certificate)
        await self.apply()

    async def apply(self) -> list[Message]:
        done = self._next_done
        self.request()
        with suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), _APPLY_SECONDS)
            return []
        return [Message("runtime.broker_down")]

    async def run(self) -> NoReturn:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            done, self._next_done = self._next_done, asyncio.Event()
            await retry_until(self._reload, _RETRY_SECONDS)
            done.set()

    async def _reload(self) -> bool:
        try:
            hashes = await credentials.login_hashes(self._gateway)
            # On a restarted broker, a reload makes a kept session that is away miss messages.
            while not self._sessions_are_back():
                await asyncio.sleep(0.05)
            await self._broker.set_logins(hashes)
        except (RelevoError, *OUTAGES) as error:
            log.warning("the broker's logins could not be updated yet", cause=str(error))
            return False
        return True
