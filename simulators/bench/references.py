"""What ingest is compared with: the limit and the usual way, each behind a bare Mosquitto."""

import asyncio
import json
import shutil
import socket
import tempfile
import time
from asyncio.subprocess import DEVNULL, PIPE
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

import aiomqtt
from msgspec.structs import replace
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gateway.core.messages import Message
from simulators.bench import rig
from simulators.bench.publisher import LoadPlan
from simulators.bench.rig import PATIENCE_SECONDS, Rig
from simulators.client import SimulationError, wait_until

_HOST = "127.0.0.1"
_TOPICS = "relevo/v1/+/+/telemetry"
_RECEIVE_MAX = 4000
_BATCH = 2000
_SLOWEST_PER_SECOND = 1000
_CONFIG = f"""\
allow_anonymous true
max_queued_messages 5000000
max_inflight_messages {_RECEIVE_MAX}
set_tcp_nodelay true
"""
# The broker ends with its input, so even a killed bench does not leave it.
_UNTIL_INPUT_ENDS = '"$@" & read -r _; kill $!; wait'
_TABLE = """
    CREATE TABLE bench_usual (
        ts timestamptz NOT NULL, p_kw float8, q_kvar float8, e_kwh float8, gen_kw float8,
        site_id integer NOT NULL, PRIMARY KEY (site_id, ts))
"""
_HYPERTABLE = "SELECT create_hypertable('bench_usual', 'ts', create_default_indexes => false)"
_INSERT = """
    INSERT INTO bench_usual
    SELECT * FROM unnest($1::timestamptz[], $2::float8[], $3::float8[], $4::float8[],
                         $5::float8[], $6::int[])
    ON CONFLICT DO NOTHING
"""


async def limit_per_second(mosquitto: Path, plan: LoadPlan) -> float:
    """Return the rate from the first publication until `mosquitto_sub` has the last message."""
    program = shutil.which("mosquitto_sub") or shutil.which(
        mosquitto.parent.parent / "bin" / "mosquitto_sub"
    )
    if program is None:
        raise SimulationError("no_mosquitto_sub")
    async with bare_broker(mosquitto) as port:
        command = (
            *(str(program), "-h", _HOST, "-p", str(port), "-V", "5", "-q", "1", "-t", _TOPICS),
            *("-c", "-i", "limit", "-D", "connect", "receive-maximum", str(_RECEIVE_MAX)),
            *("-W", str(_patience_seconds(plan))),
        )
        async with rig.child(*command, "-E") as subscribing:  # its session then misses nothing
            await subscribing.wait()
        async with (
            rig.child(*command, "-C", str(plan.count), stdout=DEVNULL) as subscriber,
            rig.load_generator(replace(plan, host=_HOST, port=port)) as publish,
        ):
            since = time.monotonic()
            await publish(time.time())
            if await subscriber.wait():
                raise SimulationError("no_limit")
            return plan.count / (time.monotonic() - since)


async def usual_per_second(mosquitto: Path, plan: LoadPlan, relevo: Rig) -> tuple[float, int]:
    """Drain a queue with aiomqtt and asyncpg. Also give the rows stored."""
    await relevo.database.execute(_TABLE)
    if (await relevo.versions())["timescaledb"]:
        await relevo.database.execute(_HYPERTABLE)
    async with bare_broker(mosquitto) as port:
        async with _client(port) as client:
            await client.subscribe(_TOPICS, qos=1)
        async with rig.load_generator(replace(plan, host=_HOST, port=port)) as publish:
            await publish(time.time())
        async with _client(port) as client, asyncio.timeout(_patience_seconds(plan)):
            since = time.monotonic()
            await _drain(client, plan, relevo)
            seconds = time.monotonic() - since
    return plan.count / seconds, await relevo.database.fetchval("SELECT count(*) FROM bench_usual")


async def _drain(client: aiomqtt.Client, plan: LoadPlan, relevo: Rig) -> None:
    """Store a queue, reading on during each insert. It checks nothing, and acknowledges early."""
    site_ids = {code: n for n, (code, _) in enumerate(plan.sites)}
    rows, left = [], plan.count
    async with asyncio.TaskGroup() as inserts:
        async for message in client.messages:
            assert isinstance(message.payload, bytes)
            reading = json.loads(message.payload)
            site = reading.get("site") or message.topic.value.split("/")[3]
            ts = datetime.fromtimestamp(reading["ts"] / 1000, UTC)
            values = map(reading.get, ("p_kw", "q_kvar", "e_kwh", "gen_kw"))
            rows.append((ts, *values, site_ids[site]))
            left -= 1
            if len(rows) == _BATCH or not left:
                inserts.create_task(relevo.database.execute(_INSERT, *zip(*rows, strict=True)))
                rows = []
            if not left:
                return


def _client(port: int) -> aiomqtt.Client:
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = 3600
    properties.ReceiveMaximum = _RECEIVE_MAX
    return aiomqtt.Client(
        _HOST,
        port,
        identifier="usual",
        protocol=aiomqtt.ProtocolVersion.V5,
        clean_start=False,
        properties=properties,
    )


def _patience_seconds(plan: LoadPlan) -> int:
    return PATIENCE_SECONDS + plan.count // _SLOWEST_PER_SECOND


def free_port() -> int:
    with socket.create_server((_HOST, 0)) as free:
        return int(free.getsockname()[1])


@asynccontextmanager
async def bare_broker(mosquitto: Path, settings: str = "") -> AsyncIterator[int]:
    """Run Mosquitto with Relevo's queues, but no logins, ACL or persistence. Yield its port."""
    port = free_port()

    async def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((_HOST, port)) == 0

    with tempfile.NamedTemporaryFile("w", prefix="relevo-bench-", suffix=".conf") as config:
        config.write(f"listener {port} {_HOST}\n{_CONFIG}{settings}")
        config.flush()
        process = await asyncio.create_subprocess_exec(
            *("sh", "-c", _UNTIL_INPUT_ENDS, "sh", str(mosquitto), "-c", config.name),
            stdin=PIPE,
            stderr=DEVNULL,
            start_new_session=True,
        )
        assert process.stdin is not None
        try:
            await wait_until(Message("runtime.awaited_bare_mosquitto"), listens)
            yield port
        finally:
            process.stdin.close()
            await process.wait()
