"""The TLS certificate: reading it, saying what is wrong with it, and taking up its renewals."""

import asyncio
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NoReturn

import structlog

from gateway.core.errors import InvalidError

_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which ssl does not name
_WATCH_SECONDS = 2
_WARN_BEFORE = timedelta(days=14)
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
    pems = _read_pair(cert_file, key_file)
    client = _trusting(pems[0], cert_file)
    context = _server_context(cert_file, key_file)
    if _read_pair(cert_file, key_file) != pems:
        raise _refusal(f"{cert_file} or {key_file} changed while it was read. Try again.")
    try:
        facts = _shake_hands(client, context)
    except ssl.SSLError as error:
        raise _refusal(
            f"The certificate {cert_file} cannot serve TLS: {error}. "
            f"Give --tls-cert a server's certificate, followed by its chain."
        ) from None
    start, end = (
        datetime.fromtimestamp(ssl.cert_time_to_seconds(facts[name]), UTC)
        for name in ("notBefore", "notAfter")
    )
    if datetime.now(UTC) >= end:
        raise _refusal(f"The certificate {cert_file} expired at {end.isoformat()}. Renew it.")
    if datetime.now(UTC) < start:
        raise _refusal(
            f"The certificate {cert_file} is not valid until {start.isoformat()}. "
            f"Check this machine's clock."
        )
    names = facts.get("subjectAltName", ())
    dns_names = tuple(name for kind, name in names if kind == "DNS")
    addresses = tuple(str(ip_address(name.strip())) for kind, name in names if kind == "IP Address")
    return Certificate(*pems, context, dns_names, addresses, end)


def require_authorities(ca_file: Path) -> None:
    try:
        ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise _refusal(f"Cannot use {ca_file}: {cause}. Check --mqtt-ca-file.") from None


class Tls:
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
            if expires_at - datetime.now(UTC) < _WARN_BEFORE and time.monotonic() >= warn_at:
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
        raise _refusal(f"Cannot read {path}: {error.strerror}. Check {flag}.") from None


def _trusting(chain_pem: str, cert_file: Path) -> ssl.SSLContext:
    """A client that accepts this very certificate, whoever signed it and whatever its dates."""
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    client.check_hostname = False
    client.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME
    try:
        client.load_verify_locations(cadata=chain_pem)
    except (ssl.SSLError, ValueError):
        raise _refusal(
            f"{cert_file} holds no PEM certificate. "
            f"Give --tls-cert a file with -----BEGIN CERTIFICATE-----."
        ) from None
    return client


def _server_context(cert_file: Path, key_file: Path) -> ssl.SSLContext:
    def no_passphrase() -> NoReturn:
        raise _refusal(
            f"The key {key_file} is encrypted, and Relevo starts unattended. "
            f"Give --tls-key a plain copy: openssl pkey -in {key_file} -out plain.key"
        )

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert_file, key_file, no_passphrase)
    except OSError as error:
        reason = getattr(error, "reason", None)
        if reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise _refusal(
                f"The key {key_file} does not match the certificate {cert_file}. Check --tls-key, "
                f"and that the server's own certificate comes first in --tls-cert."
            ) from None
        cause = reason.lower().replace("_", " ") if reason else "it holds no PEM private key"
        raise _refusal(
            f"Cannot use {key_file} with {cert_file}: {cause}. Check --tls-key."
        ) from None
    return context


def _shake_hands(client: ssl.SSLContext, server: ssl.SSLContext) -> dict[str, Any]:
    """Give the certificate's fields, which ssl decodes only for a peer. All stays in memory."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(down, up), server.wrap_bio(up, down, server_side=True)
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return dict(ends[0].getpeercert() or {})


def _refusal(detail: str) -> InvalidError:
    return InvalidError("invalid_certificate", detail)
