"""The files with which an external Mosquitto admits Relevo, its sites and its providers."""

import asyncio
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path

import asyncpg

from adapters.mqtt import access
from adapters.mqtt.abilities import accepts_login
from adapters.mqtt.address import EACH_ROLE, Address
from gateway.core.errors import InvalidError, UnavailableError
from gateway.core.retries import retry_until
from gateway.registry import credentials
from gateway.registry.rules.login_passwords import hash_password
from gateway.runtime import wiring
from gateway.runtime.broker import external_address
from gateway.runtime.certificates import Certificate
from gateway.runtime.data_dir import DataDir
from gateway.runtime.embedded import mosquitto_config as config
from gateway.runtime.embedded.accounts import SystemAccount, is_root
from gateway.runtime.embedded.files import new_password, read_if_present, write_private
from gateway.runtime.embedded.mosquitto import ROLES
from gateway.runtime.embedded.ports import LOOPBACK
from gateway.runtime.settings import Settings

_SHORTEST_PASSWORD = 24  # its hash is not stretched
_RELOAD_FILE = "reload"
_START_SECONDS = 30
_RELOAD_SECONDS = 120
_ASK_AGAIN_SECONDS = 10  # a broker that is starting misses the signal
_POLL_SECONDS = 0.1


def gateway_login(settings: Settings) -> Address:
    address = external_address(settings)
    if address is None or address.username != EACH_ROLE:
        raise InvalidError("invalid_setting.needs_login_per_role", each_role=EACH_ROLE)
    if len(address.password or "") < _SHORTEST_PASSWORD:
        raise InvalidError(
            "invalid_setting.short_broker_password", shortest_password=_SHORTEST_PASSWORD
        )
    return address


async def field_logins(settings: Settings) -> dict[str, str]:
    """Read them from the given database, or else from that of the running `serve`."""
    url = settings.database_url
    if not url:
        with suppress(OSError, ValueError):
            announced = read_if_present(DataDir(settings.data_dir).connection_file)
            url = json.loads(announced).get("database_url")
    if not url:
        raise UnavailableError("no_database.not_serving", data_dir=settings.data_dir)
    settings = settings.model_copy(update={"database_url": url})
    async with wiring.open_gateway(settings, "broker-files", 1) as gateway:
        try:
            return await credentials.login_hashes(gateway)
        except asyncpg.PostgresError as error:
            raise UnavailableError("no_database.logins_unreadable", error=error) from error


def export(
    directory: Path,
    broker: Address,
    hashes: Mapping[str, str],
    certificate: Certificate | None = None,
) -> bool:
    """Replace the files that differ, and say if any did. A configuration that is there stays."""
    roles = sorted({*ROLES, *access.INGEST_SLOTS, access.CHECK_ROLE})
    own = [access.GATEWAY_PREFIX + role for role in roles]
    own_hashes = {name: hash_password(broker.password or "", stable_for=name) for name in own}
    directory = directory.absolute()
    files = {
        config.PASSWORD_FILE: access.password_file({**hashes, **own_hashes}),
        config.ACL_FILE: access.acl_file(own),
    }
    if certificate:
        files |= {config.CERT_FILE: certificate.chain_pem, config.KEY_FILE: certificate.key_pem}
    with _explaining_errors(directory):
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (directory / config.CONFIG_FILE).exists():  # last, since a broker may wait for it
            files[config.CONFIG_FILE] = config.sample_file(directory, _listener(broker))
        status = directory.stat()
        owner = SystemAccount(status.st_uid, status.st_gid) if is_root() else None
        changed = [
            name for name in files if read_if_present(directory / name) != files[name].strip()
        ]
        for name in changed:
            write_private(directory / name, files[name], owner)
    return bool(changed)


@contextmanager
def _explaining_errors(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnavailableError(
            "directory_unusable", directory=directory, strerror=error.strerror
        ) from error


def _listener(broker: Address) -> config.Listener:
    """Choose where the sample configuration listens.

    Wider than loopback only for another host, which needs TLS unless the URL waives it.
    """
    with suppress(ValueError):
        if ip_address(broker.host).is_loopback:
            return config.Listener(broker.host, broker.port, broker.tls)
    return config.Listener(LOOPBACK if broker.host == "localhost" else "", broker.port, broker.tls)


class ManagedMosquitto:
    """An external Mosquitto whose files `serve` keeps, and which deploy/broker.sh reloads."""

    def __init__(self, directory: Path, address: Address, certificate: Certificate | None) -> None:
        self._directory = directory
        self._address = address
        self._certificate = certificate
        self._loaded: dict[str, str] | None = None  # the field's logins, as the broker has them

    async def start(self) -> None:
        """Write the gateway's own part, and give a broker that waits for it time to listen.

        Only a change causes a reload, which would make a restored session miss messages.
        """
        with _explaining_errors(self._directory):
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
        return export(self._directory, self._address, hashes, self._certificate)

    def _ask_for_reload(self) -> None:
        with _explaining_errors(self._directory):
            (self._directory / _RELOAD_FILE).touch()
