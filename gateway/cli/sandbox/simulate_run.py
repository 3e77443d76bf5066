"""One run of `relevo simulate`: finding the sandbox, the output and the signals that end it."""

import asyncio
import os
import signal
import ssl
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import typer

from adapters.mqtt.address import Address
from gateway.cli import tables
from gateway.core.errors import InvalidError
from gateway.core.hosts import is_loopback
from gateway.core.messages import Message
from simulators.client import GatewayAccess, allow_open_files
from simulators.devices import Polling
from simulators.fleet import Link, Unit
from simulators.simulation import Simulation

_HEADER = ("Unit", "Sites", "Firm kW", "Link", "Behaviour")
_SPARE_DESCRIPTORS = 200


def find(
    data_dir: Path | None,
    url: str | None,
    token_file: Path | None,
    mqtt_url: str | None,
    ca_file: Path | None,
) -> GatewayAccess:
    if url is None:
        found = _announced(data_dir or Path(os.environ.get("RELEVO_DATA_DIR", "relevo-data")))
        found = replace(found, token=_token(token_file)) if token_file else found
    elif data_dir is not None:
        raise InvalidError("bad_option.data_dir_and_url")
    elif mqtt_url is None:
        raise InvalidError("bad_option.needs_mqtt_url")
    else:
        found = GatewayAccess(_checked(url), _token(token_file), "", 0)
    if mqtt_url is not None:
        broker = Address.parse_safe(mqtt_url)
        found = replace(found, mqtt_host=broker.host, mqtt_port=broker.port, mqtt_tls=broker.tls)
    found = replace(found, ca_file=str(ca_file)) if ca_file else found
    try:
        ssl.create_default_context(cafile=found.ca_file)
    except OSError as error:
        raise InvalidError("bad_option.ca_file", ca_file=found.ca_file, error=error) from None
    return found


def run(
    to: GatewayAccess, units: Sequence[Unit], prefix: str, polling: Polling, seconds: float | None
) -> None:
    links = [site.link for unit in units for site in unit.sites]
    is_out_of_reach = is_loopback(polling.host) and not is_loopback(urlsplit(to.url).hostname or "")
    if is_out_of_reach and any(link.is_polled for link in links):
        raise InvalidError("bad_option.modbus_host", url=to.url, host=polling.host)
    allow_connections(units)
    rows = [
        [u.code, f"{len(u.sites):,}", f"{u.firm_kw:,}", u.sites[0].link, u.sites[0].behaviour]
        for u in units
    ]
    typer.echo(f"{tables.table(_HEADER, rows, left=(0, 3, 4))}\n")
    until_a_signal(Simulation(to, units, prefix, polling, typer.echo).run(seconds))


def allow_connections(units: Sequence[Unit]) -> None:
    logins = sum(site.link is Link.MQTT for unit in units for site in unit.sites)
    allow_open_files(logins + _SPARE_DESCRIPTORS, Message("runtime.or_use_platforms"))


def until_a_signal(work: Coroutine[None, None, None]) -> bool:
    """Say whether it ended by itself."""

    async def watch() -> bool:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task
        return not task.cancelled()

    return asyncio.run(watch())


def _announced(data_dir: Path) -> GatewayAccess:
    announcement = data_dir / "connection.json"
    try:
        return GatewayAccess.read(announcement)
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else Message("runtime.not_relevos")
        raise InvalidError(
            "bad_option.no_connection_file", announcement=announcement, cause=cause
        ) from None


def _checked(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    raise InvalidError("bad_option.malformed_url")


def _token(file: Path | None) -> str:
    try:
        text = file.read_text(errors="replace") if file else os.environ.get("RELEVO_TOKEN", "")
    except OSError as error:
        raise InvalidError("bad_option.token_file", file=file, strerror=error.strerror) from None
    if len(text.split()) != 1 or not text.isascii():
        raise InvalidError("bad_option.no_token")
    return text.strip()
