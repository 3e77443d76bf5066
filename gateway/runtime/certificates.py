"""The TLS certificate: reading it, saying what is wrong with it, and taking up its renewals."""

import asyncio
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NoReturn

import structlog

from gateway.core.errors import InvalidError
from gateway.core.messages import Message

_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which ssl does not name
_WATCH_SECONDS = 2
RENEW_BEFORE = timedelta(days=14)
_WARN_EVERY_SECONDS = 24 * 3600

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Certificate:
    """A chain and its key, known to be usable."""

    chain_pem: str
    key_pem: str = field(repr=False)
    context: ssl.SSLContext = field(compare=False)
    dns_names: tuple[str, ...]
    ip_addresses: tuple[str, ...]
    expires_at: datetime


def load(cert_file: Path, key_file: Path) -> Certificate:
    """Read a chain and its key, and refuse them unless they can serve TLS now."""
    from cryptography import x509  # noqa: PLC0415 - slow to import, and needed only with TLS

    chain_pem, key_pem = pems = _read_pair(cert_file, key_file)
    try:
        own = x509.load_pem_x509_certificates(chain_pem.encode())[0]
        public_key, extensions = own.public_key(), [each.value for each in own.extensions]
    except Exception:  # noqa: BLE001 - cryptography's errors share no base class
        raise InvalidError("invalid_certificate.not_pem", cert_file=cert_file) from None
    _require_matching_key(public_key, key_pem, cert_file, key_file)
    context = _server_context(cert_file, key_file)
    if _read_pair(cert_file, key_file) != pems:
        raise InvalidError("invalid_certificate.changed", cert_file=cert_file, key_file=key_file)
    try:
        _shake_hands(chain_pem, context)
    except ssl.SSLError as error:
        raise InvalidError(
            "invalid_certificate.cannot_serve", cert_file=cert_file, error=error
        ) from None
    start, end = own.not_valid_before_utc, own.not_valid_after_utc
    if datetime.now(UTC) >= end:
        raise InvalidError("invalid_certificate.expired", cert_file=cert_file, end=end.isoformat())
    if datetime.now(UTC) < start:
        raise InvalidError(
            "invalid_certificate.not_yet_valid", cert_file=cert_file, start=start.isoformat()
        )
    names = [
        n for each in extensions if isinstance(each, x509.SubjectAlternativeName) for n in each
    ]
    dns_names = tuple(name.value for name in names if isinstance(name, x509.DNSName))
    addresses = tuple(str(name.value) for name in names if isinstance(name, x509.IPAddress))
    return Certificate(chain_pem, key_pem, context, dns_names, addresses, end)


def require_authorities(ca_file: Path) -> None:
    try:
        ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = (
            Message("runtime.no_pem_certificate")
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise InvalidError(
            "invalid_certificate.unusable_authorities", ca_file=ca_file, cause=cause
        ) from None


class LiveCertificate:
    """The certificate in force. `context` serves each new connection with it."""

    def __init__(self, cert_file: Path, key_file: Path) -> None:
        self._files = (cert_file, key_file)
        self.certificate = load(*self._files)
        self.context = self.certificate.context
        self.context.sni_callback = self._use_latest

    async def watch(self, on_renewal: Callable[[Certificate], Awaitable[object]]) -> NoReturn:
        """Take up the files whenever they change. Unusable ones leave the last in force."""
        complaint, warn_at = "", 0.0
        while True:
            expires_at = self.certificate.expires_at
            if expires_at - datetime.now(UTC) < RENEW_BEFORE and time.monotonic() >= warn_at:
                log.warning("the TLS certificate needs renewing", expires_at=expires_at.isoformat())
                warn_at = time.monotonic() + _WARN_EVERY_SECONDS
            await asyncio.sleep(_WATCH_SECONDS)
            try:
                renewed = await asyncio.to_thread(self._load_if_changed)
            except InvalidError as error:
                if error.detail != complaint:
                    log.warning("the last TLS certificate stays in use", cause=error.detail)
                complaint = error.detail
                continue
            complaint = ""
            if renewed:
                self.certificate = renewed
                await on_renewal(renewed)
                log.info("a new TLS certificate is in use", expires_at=str(renewed.expires_at))

    def _load_if_changed(self) -> Certificate | None:
        in_force = (self.certificate.chain_pem, self.certificate.key_pem)
        return None if _read_pair(*self._files) == in_force else load(*self._files)

    def _use_latest(self, connection: Any, _name: str | None, _context: object) -> None:
        connection.context = self.certificate.context


def _read_pair(cert_file: Path, key_file: Path) -> tuple[str, str]:
    return _read(cert_file, "--tls-cert"), _read(key_file, "--tls-key")


def _read(path: Path, flag: str) -> str:
    try:
        return path.read_text("ascii", errors="ignore")
    except OSError as error:
        raise InvalidError(
            "invalid_certificate.cannot_read", path=path, strerror=error.strerror, flag=flag
        ) from None


def _server_context(cert_file: Path, key_file: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert_file, key_file, password="")  # never prompt for one
    except OSError as error:
        cause = (getattr(error, "reason", None) or str(error)).lower().replace("_", " ")
        raise InvalidError(
            "invalid_certificate.unusable_key", key_file=key_file, cert_file=cert_file, cause=cause
        ) from None
    return context


def _require_matching_key(
    public_key: object, key_pem: str, cert_file: Path, key_file: Path
) -> None:
    from cryptography.exceptions import UnsupportedAlgorithm  # noqa: PLC0415 - slow to import
    from cryptography.hazmat.primitives.serialization import load_pem_private_key  # noqa: PLC0415

    try:  # the handshake proves the key, far sooner than RSA's own validation would
        key = load_pem_private_key(key_pem.encode(), None, unsafe_skip_rsa_key_validation=True)
    except TypeError:
        raise InvalidError("invalid_certificate.key_encrypted", key_file=key_file) from None
    except (ValueError, UnsupportedAlgorithm):
        cause = Message("runtime.no_pem_key")
        raise InvalidError(
            "invalid_certificate.unusable_key", key_file=key_file, cert_file=cert_file, cause=cause
        ) from None
    if key.public_key() != public_key:
        raise InvalidError("invalid_certificate.other_key", key_file=key_file, cert_file=cert_file)


def _shake_hands(chain_pem: str, server: ssl.SSLContext) -> None:
    """Try the certificate in memory, on a client that trusts it whatever its signer and dates."""
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    client.check_hostname = False
    client.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME
    client.load_verify_locations(cadata=chain_pem)
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(down, up), server.wrap_bio(up, down, server_side=True)
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
