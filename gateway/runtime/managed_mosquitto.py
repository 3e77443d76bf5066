"""An external Mosquitto whose files `serve` keeps, and which deploy/broker.sh reloads."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from adapters.mqtt import access
from adapters.mqtt.abilities import accepts_login
from adapters.mqtt.address import Address
from gateway.core.errors import UnavailableError
from gateway.core.retries import retry_until
from gateway.registry.rules.login_passwords import hash_password
from gateway.runtime import broker_files
from gateway.runtime.certificates import Certificate
from gateway.runtime.embedded import mosquitto_config as config
from gateway.runtime.embedded.files import new_password, read_if_present

_RELOAD_FILE = "reload"
_START_SECONDS = 30
_RELOAD_SECONDS = 120
_ASK_AGAIN_SECONDS = 10  # a broker that is starting misses the signal
_POLL_SECONDS = 0.1


class ManagedMosquitto:
    def __init__(self, directory: Path, address: Address, certificate: Certificate | None) -> None:
        self._directory = directory
        self._address = address
        self._certificate = certificate
        self._loaded: dict[str, str] | None = None  # the field's logins, as the broker has them

    async def start(self) -> None:
        """Write the gateway's own part, and give a broker that waits for it time to listen.

        Only a change causes a reload, which would make a restored session miss messages.
        """
        with broker_files.explaining_errors(self._directory):
            stored = read_if_present(self._directory / config.PASSWORD_FILE)
        if self._write(access.parse_password_file(stored)):
            self._ask_for_reload()
        login = self._address.for_role(access.CHECK_ROLE)
        with suppress(TimeoutError):
            async with asyncio.timeout(_START_SECONDS):
                await retry_until(lambda: accepts_login(login), _POLL_SECONDS)

    async def renew(self, certificate: Certificate) -> None:
        """Take a new certificate, which the next `set_logins` puts in force."""
        self._certificate, self._loaded = certificate, None

    async def set_logins(self, hashes: Mapping[str, str]) -> None:
        """Replace the logins of all sites and providers, and return once they work."""
        logins = dict(hashes)
        if logins == self._loaded:
            return
        self._loaded, password = None, new_password()
        # The probe's password is new in every file: when it works, that very file is in force.
        await asyncio.to_thread(self._write, logins | {access.PROBE: hash_password(password)})
        probe = replace(self._address, username=access.PROBE, password=password)

        async def is_reloaded() -> bool | None:
            self._ask_for_reload()
            await asyncio.sleep(_POLL_SECONDS)
            return await retry_until(
                lambda: accepts_login(probe), _POLL_SECONDS, _ASK_AGAIN_SECONDS
            )

        if not await retry_until(is_reloaded, 0, _RELOAD_SECONDS):
            raise UnavailableError("server_failed.files_not_read", directory=self._directory)
        self._loaded = logins

    def _write(self, hashes: Mapping[str, str]) -> bool:
        return broker_files.export(self._directory, self._address, hashes, self._certificate)

    def _ask_for_reload(self) -> None:
        with broker_files.explaining_errors(self._directory):
            (self._directory / _RELOAD_FILE).touch()
