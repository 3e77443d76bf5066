"""An external Mosquitto that runs on the exported files."""

import asyncio
import signal
import stat

import pytest

from adapters.mqtt.address import Address
from adapters.mqtt.connection import Publication, connect
from gateway.core.errors import UnavailableError
from gateway.runtime.broker import require_reachable
from tests.support.field import Field
from tests.support.in_process import relevo
from tests.support.isolation import assert_logins_are_kept_apart
from tests.support.server import Server, eventually
from tests.support.servers.broker import free_port, running_broker
from tests.support.servers.certificates import Authority
from tests.support.world import World

PASSWORD = "0123456789abcdef01234567"


async def publish_as_dispatch(port, ca_file, topic):
    address = Address("127.0.0.1", port, "relevo.dispatch", PASSWORD, True, str(ca_file))
    async with connect(address, "relevo.dispatch", keep_session=False) as broker:
        return await broker.publish([Publication(topic, b'{"site": "x"}')])


def test_an_external_mosquitto_serves_on_the_exported_files(tmp_path):
    files, data, port = tmp_path / "broker files", tmp_path / "data", free_port()
    url = f"mqtts://relevo.*:{PASSWORD}@127.0.0.1:{port}"
    command = ("broker-files", files, "--mqtt-url", url, "--data-dir", data)
    assert relevo(*command, "--gateway-only").code == 0
    assert stat.S_IMODE((files / "passwords").stat().st_mode) == 0o600
    authority = Authority(files)
    authority.issue("127.0.0.1")
    config = files / "mosquitto.conf"
    edited = f"user root\n{config.read_text()}"  # no other account can reach a test's directory
    config.write_text(edited)

    flags = ("--mqtt-url", url, "--mqtt-ca-file", str(authority.ca_file))
    with (
        running_broker(config, port) as broker,
        Server(data, *flags, trust=authority.trust) as server,
    ):
        with pytest.raises(UnavailableError, match=r"verify failed.*--mqtt-ca-file"):
            asyncio.run(require_reachable(Address.parse(url)))

        def is_accepted(credentials):
            with Field(server, credentials, listen=False) as client:
                return client.accepted

        def export(newest=None):
            assert relevo(*command).code == 0
            broker.send_signal(signal.SIGHUP)
            eventually(lambda: newest is None or is_accepted(newest))

        world = World(server)
        assert_logins_are_kept_apart(world, export)

        site = world.plant("C")
        credentials = world.credentials(site)
        assert "broker-files" in credentials["warnings"][0]
        export(credentials)
        with Field(server, credentials) as controller:
            topic = f"{controller.prefix}/resend"
            controller.subscribe(topic)
            assert asyncio.run(publish_as_dispatch(port, authority.ca_file, topic)) == [True]
            assert controller.others.get(timeout=30) == (topic, {"site": "x"})
            world.api.ok("DELETE", f"/sites/{site}")
            export()
            assert controller.dropped.get(timeout=30)
        assert not is_accepted(credentials)
    assert config.read_text() == edited


@pytest.mark.parametrize(
    ("login", "words"),
    [
        (f"gateway:{PASSWORD}", "relevo.*"),
        ("relevo.*:short", "openssl rand"),
        (f"relevo.*:{PASSWORD}", "--gateway-only"),
    ],
)
def test_nothing_is_written_without_a_good_login_and_a_database(tmp_path, login, words):
    url = f"mqtt://{login}@127.0.0.1:1"
    done = relevo("broker-files", tmp_path / "out", "--mqtt-url", url, "--data-dir", tmp_path)
    assert (done.code, words in done.err, (tmp_path / "out").exists()) == (2, True, False)
