"""One run of `relevo simulate`: finding the sandbox, the output and the signals that end it."""

import asyncio
import ipaddress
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
from simulators.client import Connection, allow_open_files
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
) -> Connection:
    if url is None:
        found = _announced(data_dir or Path(os.environ.get("RELEVO_DATA_DIR", "relevo-data")))
        found = replace(found, token=_token(token_file)) if token_file else found
    elif data_dir is not None:
        raise _bad("Give either --data-dir or --url, not both.")
    elif mqtt_url is None:
        raise _bad("--url needs --mqtt-url too, such as mqtt://127.0.0.1:1883.")
    else:
        found = Connection(_checked(url), _token(token_file), "", 0)
    if mqtt_url is not None:
        broker = Address.parse_safe(mqtt_url)
        found = replace(found, mqtt_host=broker.host, mqtt_port=broker.port, mqtt_tls=broker.tls)
    found = replace(found, ca_file=str(ca_file)) if ca_file else found
    try:
        ssl.create_default_context(cafile=found.ca_file)
    except OSError as error:
        raise _bad(
            f"--ca-file: cannot read a PEM certificate in {found.ca_file}: {error}"
        ) from None
    return found


def run(
    to: Connection, units: Sequence[Unit], prefix: str, polling: Polling, seconds: float | None
) -> None:
    links = [site.link for unit in units for site in unit.sites]
    is_out_of_reach = _is_loopback(polling.host) and not _is_loopback(urlsplit(to.url).hostname)
    if is_out_of_reach and any(link.is_polled for link in links):
        raise _bad(
            f"--modbus-host: a gateway at {to.url} may not reach {polling.host}. Give this "
            f"machine's address, or leave Modbus out with --links mqtt,platform."
        )
    allow_connections(units)
    rows = [
        [u.code, f"{len(u.sites):,}", f"{u.firm_kw:,}", u.sites[0].link, u.sites[0].behaviour]
        for u in units
    ]
    typer.echo(f"{tables.table(_HEADER, rows, left=(0, 3, 4))}\n")
    until_a_signal(Simulation(to, units, prefix, polling, typer.echo).run(seconds))


def allow_connections(units: Sequence[Unit]) -> None:
    logins = sum(site.link is Link.MQTT for unit in units for site in unit.sites)
    allow_open_files(logins + _SPARE_DESCRIPTORS, "give more weight to platform in --links")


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


def _announced(data_dir: Path) -> Connection:
    announcement = data_dir / "connection.json"
    try:
        return Connection.read(announcement)
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not Relevo's"
        raise _bad(
            f"Cannot read {announcement}: {cause}. Start `relevo serve --sandbox` there, "
            f"or give the sandbox's --data-dir or --url."
        ) from None


def _checked(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    raise _bad("--url: give an address like http://127.0.0.1:8080.")


def _token(file: Path | None) -> str:
    try:
        text = file.read_text(errors="replace") if file else os.environ.get("RELEVO_TOKEN", "")
    except OSError as error:
        raise _bad(f"--token-file: cannot read {file}: {error.strerror}.") from None
    if len(text.split()) != 1 or not text.isascii():
        raise _bad("Put an admin's token, and nothing else, in RELEVO_TOKEN or in a --token-file.")
    return text.strip()


def _is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host or "").is_loopback
    return host == "localhost"


def _bad(detail: str) -> InvalidError:
    return InvalidError("bad_option", detail)
