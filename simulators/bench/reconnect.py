"""Every site coming back over TLS after the broker restarts, against a bare Mosquitto."""

import asyncio
import getpass
import math
import signal
import ssl
import tempfile
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import psutil
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from adapters.mqtt import connection as mqtt
from adapters.mqtt.address import Address
from adapters.mqtt.topics import Channel, topic
from gateway.core.messages import Message
from gateway.core.retries import retry_until
from gateway.registry.rules.records import Party
from simulators import sandbox
from simulators.bench.crowd import Crowd
from simulators.bench.estate import ORDERED, Estate
from simulators.bench.references import bare_broker, free_port
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck
from simulators.client import Api, Json, SimulationError, allow_open_files
from simulators.figures import percentile, rounded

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


async def reconnect(options: BenchOptions) -> BenchResult:
    sites = min(options.sites, _MOST_SITES)
    allow_open_files(sites + _SPARE_FILES, Message("runtime.or_fewer_sites"))
    with tempfile.TemporaryDirectory(prefix="relevo-bench-") as temporary:
        directory = Path(temporary)
        trust = _make_certificate(directory)
        figures, logins, books = await _of_relevo(sites, directory, trust, options)
        figures["bare"] = await _of_bare_broker(logins, books, directory, trust, options)
    rows = [
        _row(f"{sites:,} TLS sites hold their books, broker {how}", figures[how], figures["bare"])
        for how in _RESTARTS
    ]
    return BenchResult(rows, figures | {"sites": sites}, sites)


def _row(what: str, ours: Json, reference: Json) -> TargetCheck:
    seconds, bare = ours["seconds"], reference["seconds"]
    target = f"at most {_MOST_RATIO} times bare"
    if not (seconds and bare):
        return TargetCheck(what, target, "never", met=False)
    figure = f"{seconds / bare:.2f} times: {seconds:.1f} s against {bare:.1f} s"
    return TargetCheck(what, target, figure, seconds / bare <= _MOST_RATIO)


async def _of_relevo(
    sites: int, directory: Path, trust: ssl.SSLContext, options: BenchOptions
) -> tuple[Json, list[Json], dict[str, bytes]]:
    flags = ("--tls-cert", str(directory / _CERT), "--tls-key", str(directory / _KEY))
    async with (
        sandbox.start(flags=flags) as server,
        Api(replace(server.connection, ca_file=str(directory / _CERT))) as api,
    ):
        estate = await Estate(api, sites, math.ceil(sites / _UNIT_SITES)).register()
        await estate.send_programmes(estate.units)
        codes = [f"S{n}" for n in range(sites)]
        logins = (await api.call("POST", "/credentials", {"sites": codes}))["items"]
        async with Crowd(logins, server.connection.mqtt_port, trust).connecting() as crowd:
            await _until_subscribed(crowd, sites)
            options.say(f"{sites:,} sites are connected")
            activation, _ = await estate.order(estate.units, ORDERED)
            await api.until_acknowledged(activation)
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
    options: BenchOptions,
) -> Json:
    """Measure a bare broker. It stops cleanly, as nobody would publish its books again."""
    port = free_port()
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
    """Times one restart. Make it just before the broker is signalled."""

    def __init__(self, crowd: Crowd) -> None:
        self._crowd = crowd
        self._since, self._cpu_since = time.monotonic(), time.process_time()
        crowd.tries = crowd.books_received = 0

    async def figures(self, books: dict[str, bytes]) -> Json:
        crowd = self._crowd
        waits = await crowd.waits_since(self._since, _MOST_SECONDS)
        if crowd.books != books:
            raise SimulationError("wrong_book")
        times = {"seconds": waits[-1], "median_seconds": percentile(waits, 50)}
        times |= {"p99_seconds": percentile(waits, 99), "first_seconds": waits[0]}
        subscribed_at = sorted(crowd.subscribed.values())
        times["median_subscribed_seconds"] = percentile(subscribed_at, 50) - self._since
        times["last_subscribed_seconds"] = percentile(subscribed_at, 100) - self._since
        return rounded(times, 2) | {
            "tries": crowd.tries,
            "books_received": crowd.books_received,
            "sites_cpu_seconds": round(time.process_time() - self._cpu_since, 2),
        }


async def _until_subscribed(crowd: Crowd, sites: int) -> None:
    async def are_subscribed() -> bool:
        return len(crowd.subscribed) >= sites

    if not await retry_until(are_subscribed, 0.25, _MOST_SECONDS):
        raise SimulationError("no_broker.some_sites", count=len(crowd.subscribed), sites=sites)


def _make_certificate(directory: Path) -> ssl.SSLContext:
    """Write a self-signed certificate on P-256 and its key, and return a context that trusts it."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=bench")
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=30))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address(_HOST))]), False)
        .sign(key, SHA256())
    )
    (directory / _CERT).write_bytes(certificate.public_bytes(Encoding.PEM))
    (directory / _KEY).write_bytes(
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    )
    return ssl.create_default_context(cafile=directory / _CERT)
