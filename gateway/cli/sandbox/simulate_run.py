"""One run of `relevo simulate`: finding the sandbox, the output and the signals that end it."""

import asyncio
import json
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
from gateway.cli.files import explaining_write
from gateway.core.errors import InvalidError
from gateway.core.hosts import is_loopback
from gateway.core.messages import Message
from simulators.client import GatewayAccess, Json, allow_open_files
from simulators.devices import Polling
from simulators.fleet import Link, Unit
from simulators.simulation import Simulation
from simulators.trial.run import LoadTest, LoadTestPlan

_EXIT_INTERRUPTED = 130  # as if by SIGINT
_HEADER = ("Unit", "Sites", "Firm kW", "Link", "Behaviour")
_SPARE_DESCRIPTORS = 200
_PERCENTILES = ("p50", "p95", "p99", "max")
_MOST_BEHIND_SECONDS = 1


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
    _allow_connections(units)
    rows = [
        [u.code, f"{len(u.sites):,}", f"{u.firm_kw:,}", u.sites[0].link, u.sites[0].behaviour]
        for u in units
    ]
    typer.echo(f"{tables.table(_HEADER, rows, left=(0, 3, 4))}\n")
    _until_a_signal(Simulation(to, units, prefix, polling, typer.echo).run(seconds))


def load_test(to: GatewayAccess, plan: LoadTestPlan, file: Path) -> int:
    """Run the load test, write its report, and return the exit status."""
    if any(site.link.is_polled for unit in plan.units for site in unit.sites):
        raise InvalidError("bad_option.links_polled")
    # A bad path should not cost a run, nor bad input an earlier report.
    with explaining_write("--report", file):
        is_new = not file.exists()
        file.open("a").close()
        if is_new:
            file.unlink()
    _allow_connections(plan.units)
    sites = sum(len(unit.sites) for unit in plan.units)
    typer.echo(f"Registering {sites:,} sites in {len(plan.units):,} units as {plan.prefix}.")
    trial = LoadTest(to, plan, typer.echo)
    has_ended = _until_a_signal(trial.run())
    if not trial.has_begun:
        return _EXIT_INTERRUPTED
    report = trial.report()
    typer.echo(f"\n{_page(report)}")
    with explaining_write("--report", file):
        file.write_text(json.dumps(report, indent=2) + "\n")
    return int(not report["passed"]) if has_ended else _EXIT_INTERRUPTED


def _allow_connections(units: Sequence[Unit]) -> None:
    logins = sum(site.link is Link.MQTT for unit in units for site in unit.sites)
    allow_open_files(logins + _SPARE_DESCRIPTORS, Message("runtime.or_use_platforms"))


def _until_a_signal(work: Coroutine[None, None, None]) -> bool:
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


def _page(report: Json) -> str:
    result = tables.bullets("FAILED", report["problems"]) or "PASSED: nothing was lost or wrong."
    return tables.page(_figures(report) if "readings" in report else "", result)


def _figures(report: Json) -> str:
    readings, orders, verdicts = report["readings"], report["orders"], report["verdicts"]
    counts = ("sent", "resent", "stored", "lost", "wrong")
    times = {"Reading's lag": report["lag_seconds"], "Order's delivery": report["delivery_seconds"]}
    behind = (
        f"This program fell {readings['behind_seconds']:.1f} s behind in sending, so the load was "
        f"less even than asked. Give it more processor time, or fewer sites."
    )
    return tables.page(
        tables.paragraph(
            f"{report['sites']:,} sites on {report['connections']:,} connections, at "
            f"{readings['per_second']:,g} readings a second. {orders['issued']:,} orders issued, "
            f"{orders['acknowledged']:,} acknowledged."
        ),
        tables.paragraph(behind) if readings["behind_seconds"] > _MOST_BEHIND_SECONDS else "",
        tables.table(["", *counts], [["Readings", *(f"{readings[name]:,}" for name in counts)]]),
        tables.table(
            ["Seconds", "samples", *_PERCENTILES],
            [
                [what, f"{each['samples']:,}", *(_seconds(each, name) for name in _PERCENTILES)]
                for what, each in times.items()
            ],
        ),
        tables.table(
            ["Verdict", "expected", "found"],
            [
                [name, f"{verdicts['expected'][name]:,}", f"{verdicts['found'][name]:,}"]
                for name in sorted({*verdicts["expected"], *verdicts["found"]})
            ],
        ),
    )


def _seconds(figures: Json, name: str) -> str:
    if figures[name] is None:
        return "never" if figures["samples"] else "unknown"
    return f"{figures[name]:.3f}"
