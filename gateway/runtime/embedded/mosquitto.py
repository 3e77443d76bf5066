"""A private Mosquitto, its logins and its certificate."""

import asyncio
import resource
import signal
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from adapters.mqtt import access
from adapters.mqtt.abilities import accepts_login
from adapters.mqtt.address import Address
from gateway.core.errors import InvalidError, UnavailableError
from gateway.registry.rules.login_passwords import hash_password
from gateway.runtime.certificates import Certificate
from gateway.runtime.embedded import mosquitto_config as config
from gateway.runtime.embedded.accounts import SystemAccount, account_for
from gateway.runtime.embedded.files import new_password, read_if_present, write_private
from gateway.runtime.embedded.mosquitto_config import Listener
from gateway.runtime.embedded.ports import LOOPBACK, remembered_port, try_port
from gateway.runtime.embedded.process import ServerProcess
from gateway.runtime.embedded.programs import Programs, find_mosquitto

ROLES = ("ingest", "dispatch", access.LIVE_ROLE)

_READY_SECONDS = 120  # a long queue is read back from disk before the broker listens
_OPEN_FILES = 2**18


class EmbeddedMosquitto(ServerProcess):
    """The private broker.

    With a certificate, `host` and `port` speak TLS, and the gateway's own clients use `inner`.
    That is a plain listener on loopback, so they work whatever the certificate's names or signer.
    """

    def __init__(
        self,
        directory: Path,
        port: int,
        programs: Programs = "auto",
        host: str = LOOPBACK,
        certificate: Certificate | None = None,
    ) -> None:
        super().__init__("mosquitto", directory, signal.SIGTERM)
        self.host = host
        self.port = port
        self.inner = Listener(LOOPBACK, 0)
        self._certificate = certificate
        self._programs = programs
        self._account: SystemAccount | None = None
        self._password = ""
        self._probe_password = ""
        self._loaded: dict[str, str] | None = None  # the field's logins, as the broker has them
        self._changing = asyncio.Lock()

    def login(self, role: str) -> tuple[str, str]:
        """Return the username and password of one of the gateway's `ROLES`, once started."""
        return access.GATEWAY_PREFIX + role, self._password

    async def start(self) -> None:
        """Start the broker with the logins it last had, in place of any left on this directory."""
        async with self._changing, self.starting():
            self.port = self._choose_port()
            if self._certificate is None:
                self.inner = Listener(self.host, self.port)
            elif self.inner.port == 0:  # after a crash it stays, since the workers know it
                self.inner = Listener(LOOPBACK, remembered_port(self.directory / "inner-port"))
            program = await find_mosquitto(self._programs)
            logins = await asyncio.to_thread(self._prepare)
            _raise_open_files_limit()
            self.spawn(
                [f"mosquitto:{self.mark}", "-c", config.CONFIG_FILE],
                self._account,
                executable=program,
                cwd=self.data,
            )
            await self.wait_until_ready(self._accepts_probe, _READY_SECONDS)
            self._loaded = logins

    async def renew(self, certificate: Certificate) -> None:
        """Take a new certificate, which the next `set_logins` or start puts in force."""
        async with self._changing:
            self._certificate, self._loaded = certificate, None

    async def set_logins(self, hashes: Mapping[str, str]) -> None:
        """Replace the logins of all sites and providers, and return once they work.

        A client whose login is gone or changed is disconnected. The broker is not disturbed if
        nothing changed. If it is down, this raises, and its next start has the new logins.
        """
        logins = dict(hashes)
        for username in logins:
            if username.startswith(access.GATEWAY_PREFIX):
                raise InvalidError("invalid_login.reserved", username=username)
        async with self._changing:
            if logins == self._loaded and self.pid:
                return
            if not self._password:
                raise UnavailableError("server_failed.broker_not_started")
            self._loaded = None
            with self.explaining_errors():
                await asyncio.to_thread(self._write_certificate)
                await asyncio.to_thread(self._write_logins, logins)
            self.send_signal(signal.SIGHUP)
            await self.wait_until_ready(self._accepts_probe, _READY_SECONDS)
            self._loaded = logins

    def _choose_port(self) -> int:
        if self.port == 0:
            return remembered_port(self.directory / "port", self.host)
        try:
            return try_port(self.port, self.host)
        except (OSError, OverflowError) as error:
            raise UnavailableError(
                "port_in_use.mqtt",
                host=self.host,
                port=self.port,
                error=getattr(error, "strerror", error),
            ) from error

    def _prepare(self) -> dict[str, str]:
        """Write the broker's files, and return the field's logins that they hold."""
        data = self.data
        data.mkdir(mode=0o700, exist_ok=True)
        self._account = account_for(data, "mosquitto")
        if self._account:
            self._account.take(data)
        self._password = self._stable_password()
        listeners = [self.inner]
        if self._certificate:
            listeners.append(Listener(self.host, self.port, tls=True))
        self._write_certificate()
        self._write(config.CONFIG_FILE, config.config_file(listeners))
        usernames = [self.login(role)[0] for role in ROLES]
        self._write(config.ACL_FILE, access.acl_file(usernames))
        stored = access.parse_password_file(read_if_present(data / config.PASSWORD_FILE))
        logins = {
            username: hashed
            for username, hashed in stored.items()
            if not username.startswith(access.GATEWAY_PREFIX)
        }
        self._write_logins(logins)
        return logins

    def _stable_password(self) -> str:
        path = self.directory / "gateway.password"
        if not read_if_present(path):
            write_private(path, f"{new_password()}\n")
        return read_if_present(path)

    def _write_certificate(self) -> None:
        """Copy it, because the broker's account may not read the original."""
        if self._certificate:
            self._write(config.CERT_FILE, self._certificate.chain_pem)
            self._write(config.KEY_FILE, self._certificate.key_pem)
        else:
            (self.data / config.CERT_FILE).unlink(missing_ok=True)
            (self.data / config.KEY_FILE).unlink(missing_ok=True)

    def _write_logins(self, logins: dict[str, str]) -> None:
        # The probe's password is new in every file: when it works, that very file is in force.
        self._probe_password = new_password()
        own = [*map(self.login, ROLES), (access.PROBE, self._probe_password)]
        hashes = logins | {username: hash_password(password) for username, password in own}
        self._write(config.PASSWORD_FILE, access.password_file(hashes))

    def _write(self, name: str, text: str) -> None:
        write_private(self.data / name, text, self._account)

    async def _accepts_probe(self) -> bool:
        probe = Address(self.inner.host, self.inner.port, access.PROBE, self._probe_password)
        return await accepts_login(probe)


def _raise_open_files_limit() -> None:
    """Raise this process's limit, which the broker inherits: each client takes a descriptor."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
