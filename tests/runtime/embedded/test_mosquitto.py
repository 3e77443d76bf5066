import asyncio
import os
import signal
import stat

import aiomqtt
import psutil
import pytest

from gateway.core.errors import InvalidError, UnavailableError
from gateway.registry.rules.login_passwords import hash_password
from gateway.runtime.embedded.mosquitto import EmbeddedMosquitto

SITE = ("plant-1", "secret")
LOGINS = {"plant-1": hash_password("secret")}
TELEMETRY = "relevo/v1/sites/plant-1/telemetry"
ORDERS = "relevo/v1/sites/plant-1/orders"


@pytest.fixture
async def broker(tmp_path, programs):
    tmp_path.chmod(0o700)
    broker = EmbeddedMosquitto(tmp_path / "año 'nuevo' #1" / ("x" * 200), 0, programs)
    await broker.start()
    await broker.set_logins(LOGINS)
    yield broker
    await broker.stop()


def connect(broker, login, **options):
    username, password = login
    options.setdefault("identifier", username)
    return aiomqtt.Client(broker.host, broker.port, username=username, password=password, **options)


def ingest_session(broker):
    return connect(broker, broker.login("ingest"), clean_session=False)


async def is_let_in(broker, login):
    try:
        async with connect(broker, login):
            return True
    except aiomqtt.MqttCodeError:
        return False


async def report(broker, *payloads, **options):
    async with connect(broker, SITE, **options) as site:
        for payload in payloads:
            await site.publish(TELEMETRY, payload, qos=1)


async def receive(client):
    return await asyncio.wait_for(anext(client.messages), 20)


async def topics_until_end(client):
    topics = []
    while (message := await receive(client)).payload != b"end":
        topics.append(message.topic.value)
    return topics


async def test_only_current_logins_are_let_in(broker):
    assert await is_let_in(broker, SITE)
    assert not await is_let_in(broker, ("plant-1", "wrong"))
    assert not await is_let_in(broker, (None, None))

    await broker.set_logins({"plant-2": hash_password("other")})

    assert await is_let_in(broker, ("plant-2", "other"))
    assert not await is_let_in(broker, SITE)


async def test_a_replaced_login_is_disconnected(broker):
    async with connect(broker, SITE) as site:
        await broker.set_logins({"plant-1": hash_password("new")})
        with pytest.raises(aiomqtt.MqttError):
            await receive(site)


async def test_a_field_login_reaches_only_its_own_topics(broker):
    topics = [
        f"relevo/v1/{kind}/{code}/{leaf}"
        for kind in ("sites", "providers")
        for code in ("plant-1", "plant-2")
        for leaf in ("telemetry", "acks", "orders", "resend")
    ]

    async def delivered(sender, receiver, last_topic):
        async with connect(broker, sender) as out, connect(broker, receiver) as into:
            await into.subscribe("relevo/v1/#", qos=1)
            for topic in topics:
                await out.publish(topic, "x", qos=1)
            await out.publish(last_topic, "end", qos=1)
            return await topics_until_end(into)

    assert await delivered(SITE, broker.login("ingest"), TELEMETRY) == [
        "relevo/v1/sites/plant-1/telemetry",
        "relevo/v1/sites/plant-1/acks",
        "relevo/v1/providers/plant-1/telemetry",
        "relevo/v1/providers/plant-1/acks",
    ]
    assert await delivered(broker.login("dispatch"), SITE, ORDERS) == [
        "relevo/v1/sites/plant-1/orders",
        "relevo/v1/sites/plant-1/resend",
        "relevo/v1/providers/plant-1/orders",
        "relevo/v1/providers/plant-1/resend",
    ]


async def test_the_gateway_reads_the_brokers_statistics(broker):
    async with connect(broker, broker.login("ingest")) as ingest:
        await ingest.subscribe("$SYS/broker/version")
        assert (await receive(ingest)).payload.startswith(b"mosquitto version 2")


async def test_a_site_using_the_gateways_client_id_does_not_wipe_its_queue(broker):
    async with ingest_session(broker) as ingest:
        await ingest.subscribe(TELEMETRY, qos=1)
    await report(broker, "kept", identifier="relevo.ingest", clean_session=True)
    async with ingest_session(broker) as ingest:
        assert (await receive(ingest)).payload == b"kept"


async def test_a_reload_loses_nothing_for_a_session_online_or_offline(broker):
    async with ingest_session(broker) as ingest:
        await ingest.subscribe(TELEMETRY, qos=1)
        await broker.set_logins(LOGINS | {"a": hash_password("a")})
        await report(broker, "online")
        assert (await receive(ingest)).payload == b"online"
    await broker.set_logins(LOGINS)
    await report(broker, *["x"] * 1100, "end")  # more than Mosquitto queues by default
    async with ingest_session(broker) as ingest:
        assert len(await topics_until_end(ingest)) >= 1100  # "online" may come twice


async def test_a_clean_restart_keeps_sessions_and_large_retained_books(broker):
    book = b"x" * 3_000_000
    async with ingest_session(broker) as ingest:
        await ingest.subscribe(TELEMETRY, qos=1)
        await ingest.publish(ORDERS, book, qos=1, retain=True)
    await report(broker, "before")

    await broker.stop()
    await broker.start()
    await broker.set_logins(LOGINS)  # unchanged; a reload here would lose the next message
    await report(broker, "after")

    async with ingest_session(broker) as ingest:
        assert [(await receive(ingest)).payload for _ in range(2)] == [b"before", b"after"]
    async with connect(broker, SITE) as site:
        await site.subscribe(ORDERS, qos=1)
        assert (await receive(site)).payload == book


async def test_comes_back_after_a_kill_with_logins_set_while_it_was_down(broker):
    before = broker.port, broker.login("ingest")
    os.kill(broker.pid, signal.SIGKILL)
    await broker.wait()
    with pytest.raises(UnavailableError, match="stopped"):
        await broker.set_logins(LOGINS | {"plant-2": hash_password("other")})

    await broker.start()

    assert (broker.port, broker.login("ingest")) == before
    assert await is_let_in(broker, SITE)
    assert await is_let_in(broker, ("plant-2", "other"))


@pytest.mark.parametrize(
    "logins",
    [
        {"relevo.ingest": hash_password("x")},
        {"a:b": hash_password("x")},
        {"a\nb": hash_password("x")},
        {"a": "not a hash"},
    ],
)
@pytest.mark.parametrize("programs", ["auto"])
async def test_a_bad_login_is_refused_and_changes_nothing(broker, logins):
    with pytest.raises(InvalidError):
        await broker.set_logins(logins)
    await broker.start()
    assert await is_let_in(broker, SITE)


async def test_runs_unprivileged_and_keeps_its_secrets_private(tmp_path):
    broker = EmbeddedMosquitto(tmp_path, 0)
    await broker.start()
    try:
        assert psutil.Process(broker.pid).uids().real != 0
        assert os.getsid(broker.pid) != os.getsid(0)
    finally:
        await broker.stop()
    for name in ("gateway.password", "data/passwords"):
        assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600


async def test_a_port_in_use_names_the_flag(tmp_path, busy_port):
    with pytest.raises(UnavailableError, match=rf"{busy_port}.*--mqtt-port"):
        await EmbeddedMosquitto(tmp_path, busy_port).start()
