"""Every site coming back over TLS after the broker restarts, against a bare Mosquitto."""

import asyncio
import getpass
import math
import shutil
import signal
import socket
import ssl
import tempfile
import time
from asyncio.subprocess import DEVNULL
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path

import psutil

from adapters.mqtt import connection as mqtt
from adapters.mqtt.address import Address
from adapters.mqtt.topics import Channel, topic
from gateway.metering.rules.readings import Party
from simulators import sandbox
from simulators.bench import load
from simulators.bench.crowd import Crowd
from simulators.bench.estate import ORDERED, Estate
from simulators.bench.probes import percentile
from simulators.bench.references import bare_broker
from simulators.bench.results import Options, Result, Row
from simulators.client import Api, Json, SimulationError, allow_open_files, wait_until

_HOST = "127.0.0.1"
_MOST_SITES = 10_000
_UNIT_SITES = 1000
_SPARE_FILES = 200
_MOST_SECONDS = 300
_QUIET_SECONDS = 2
_MOST_RATIO = 2
_CERT, _KEY = "cert.pem", "key.pem"
# The kill comes first, while the broker has not yet saved the books.
_RESTARTS = {"killed": signal.SIGKILL, "stopped": signal.SIGTERM}


async def reconnect(options: Options) -> Result:
    sites = min(options.sites, _MOST_SITES)
    allow_open_files(sites + _SPARE_FILES, "give fewer --sites")
    with tempfile.TemporaryDirectory(prefix="relevo-bench-") as temporary:
        directory = Path(temporary)
        trust = await _make_certificate(directory)
        figures, logins, books = await _of_relevo(sites, directory, trust, options)
        figures["bare"] = await _of_bare_broker(logins, books, directory, trust, options)
    bare = figures["bare"]["seconds"]
    rows = []
    for how in _RESTARTS:
        seconds = figures[how]["seconds"]
        ratio = seconds / bare if seconds and bare else None
        rows.append(
            Row(
                f"{sites:,} TLS sites hold their books, broker {how}",
                f"at most {_MOST_RATIO} times bare",
                f"{ratio:.2f} times: {seconds:.1f} s against {bare:.1f} s" if ratio else "never",
                ratio is not None and ratio <= _MOST_RATIO,
            )
        )
    return Result(rows, figures | {"sites": sites}, sites)


async def _of_relevo(
    sites: int, directory: Path, trust: ssl.SSLContext, options: Options
) -> tuple[Json, list[Json], dict[str, bytes]]:
    flags = ("--tls-cert", str(directory / _CERT), "--tls-key", str(directory / _KEY))
    async with (
        sandbox.start(flags=flags) as server,
        Api(replace(server.connection, ca_file=str(directory / _CERT))) as api,
    ):
        estate = Estate(api, sites, math.ceil(sites / _UNIT_SITES))
        await estate.register()
        await estate.send_programmes(estate.units)
        codes = [f"S{n}" for n in range(sites)]
        logins = (await api.call("POST", "/credentials", {"sites": codes}))["items"]
        async with Crowd(logins, server.connection.mqtt_port, trust).connecting() as crowd:
            await _until_subscribed(crowd, sites)
            options.say(f"{sites:,} sites are connected")
            activation, _ = await estate.order(estate.units, ORDERED)

            async def are_acknowledged() -> bool:
                return all(order["acknowledged_at"] for order in await estate.orders(activation))

            await wait_until("the acknowledgements", are_acknowledged)
            books, figures = dict(crowd.books), {}
            for how, number in _RESTARTS.items():
                await asyncio.sleep(_QUIET_SECONDS)
                children = psutil.Process(server.pid).children()
                (broker,) = (child for child in children if child.name().startswith("mosquitto"))
                watch = _Watch(crowd)
                broker.send_signal(number)
                figures[how] = await watch.figures(books)
                options.say(f"the broker was {how}, and {len(crowd.subscribed):,} sites are back")
    return figures, logins, books


async def _of_bare_broker(
    logins: Sequence[Json],
    books: dict[str, bytes],
    directory: Path,
    trust: ssl.SSLContext,
    options: Options,
) -> Json:
    """It is stopped cleanly, since nobody would publish its retained messages again."""
    with socket.create_server((_HOST, 0)) as free:
        port = free.getsockname()[1]
    settings = (
        f"user {getpass.getuser()}\nconnection_messages false\n"
        f"persistence true\npersistence_location {directory}/\n"
        f"listener {port} {_HOST}\ncertfile {directory / _CERT}\nkeyfile {directory / _KEY}\n"
    )
    retained = [
        mqtt.Publication(topic(Party.SITE, code, Channel.ORDERS), book, retain=True)
        for code, book in books.items()
    ]
    async with AsyncExitStack() as stack:
        async with bare_broker(options.mosquitto, settings) as plain:
            async with mqtt.connect(Address(_HOST, plain), "books", keep_session=False) as link:
                await link.publish(retained)
            # Only now: Mosquitto serves nobody while new connections keep coming.
            crowd = await stack.enter_async_context(Crowd(logins, port, trust).connecting())
            await _until_subscribed(crowd, len(logins))
            options.say("they are connected to a bare Mosquitto")
            await asyncio.sleep(_QUIET_SECONDS)
            watch = _Watch(crowd)
        async with bare_broker(options.mosquitto, settings):
            return await watch.figures(books)


class _Watch:
    """Make it just before the broker is signalled."""

    def __init__(self, crowd: Crowd) -> None:
        self._crowd = crowd
        self._since, self._cpu_since = time.monotonic(), time.process_time()
        crowd.tries = crowd.books_received = 0

    async def figures(self, books: dict[str, bytes]) -> Json:
        crowd = self._crowd
        waits = await crowd.waits_since(self._since, _MOST_SECONDS)
        if crowd.books != books:
            raise SimulationError("wrong_book", "A site got another book than it held before.")
        times = {"seconds": waits[-1], "median_seconds": percentile(waits, 50)}
        times |= {"p99_seconds": percentile(waits, 99), "first_seconds": waits[0]}
        subscribed_at = sorted(crowd.subscribed.values())
        times["median_subscribed_seconds"] = percentile(subscribed_at, 50) - self._since
        times["last_subscribed_seconds"] = percentile(subscribed_at, 100) - self._since
        return {name: round(s, 2) if math.isfinite(s) else None for name, s in times.items()} | {
            "tries": crowd.tries,
            "books_received": crowd.books_received,
            "sites_cpu_seconds": round(time.process_time() - self._cpu_since, 2),
        }


async def _until_subscribed(crowd: Crowd, sites: int) -> None:
    deadline = time.monotonic() + _MOST_SECONDS
    while len(crowd.subscribed) < sites:
        if time.monotonic() > deadline:
            raise SimulationError(
                "no_broker", f"Only {len(crowd.subscribed):,} of {sites:,} sites could connect."
            )
        await asyncio.sleep(0.25)


async def _make_certificate(directory: Path) -> ssl.SSLContext:
    """Self-signed, on P-256. Give the context that trusts it."""
    command = (
        *(
            shutil.which("openssl") or "",
            "req",
            "-x509",
            "-nodes",
            "-days",
            "30",
            "-subj",
            "/CN=bench",
        ),
        *("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"),
        *("-addext", f"subjectAltName=IP:{_HOST}", "-keyout", _KEY, "-out", _CERT),
    )
    if command[0]:
        async with load.child(*command, cwd=directory, stderr=DEVNULL) as openssl:
            if not await openssl.wait():
                return ssl.create_default_context(cafile=directory / _CERT)
    raise SimulationError("no_openssl", "A certificate needs openssl 1.1.1 or later. Install it.")
