"""Compose's services as plain processes: its own commands, scripts and settings, on loopback."""

import asyncio
import json
import os
import re
import shutil
import ssl
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import pytest
import yaml

from gateway.core.database.servers import require_safe
from gateway.runtime.embedded.accounts import account_for
from gateway.runtime.embedded.process import launch_options
from gateway.runtime.embedded.programs import find_mosquitto
from tests.support.field import Field
from tests.support.server import Server, eventually
from tests.support.servers.broker import free_port, is_listening
from tests.support.servers.certificates import Authority
from tests.support.servers.databases import new_database
from tests.support.world import World

DEPLOY = Path(__file__).parents[2] / "deploy"
ENV = {
    "PUBLIC_HOST": "localhost",
    "DATABASE_DISK_GB": "500",
    **{
        f"{name}_PASSWORD": "0123456789ab" * 4
        for name in ("DATABASE", "BROKER", "READER", "GRAFANA")
    },
}


def compose(places):
    """The file with its variables filled in, and with containers' places replaced by ours."""
    text = (DEPLOY / "compose.yaml").read_text()
    text = re.sub(r"\$\{(\w+)(?::[-?]([^}]*))?}", lambda m: ENV.get(m[1], m[2]), text)
    for inside, ours in places.items():
        assert inside in text, inside
        text = text.replace(inside, str(ours))
    return yaml.safe_load(text)


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def certificate_at(port):
    return ssl.PEM_cert_to_DER_cert(ssl.get_server_certificate(("127.0.0.1", port)))


@pytest.fixture
def volume():
    """A place that the broker's account can reach."""
    with TemporaryDirectory() as name:
        top = Path(name)
        top.chmod(0o755)
        shutil.copy(DEPLOY / "broker.sh", top)
        (top / "broker").mkdir(mode=0o700)
        if account := account_for(top / "broker", "mosquitto"):
            account.take(top / "broker")
        yield top, account


def test_logins_reach_the_broker_by_themselves_and_after_a_reboot(sandbox, volume, tmp_path):
    (top, account), port, authority = volume, free_port(), Authority(tmp_path)
    authority.issue("localhost")
    services = compose(
        {
            "/var/lib/relevo-broker": top / "broker",
            " /broker.sh": f" {top}/broker.sh",
            " /tls/": f" {tmp_path}/",
            "localhost:8883": f"localhost:{port}",
            "0.0.0.0": "127.0.0.1",
        }
    )["services"]
    env = {name: str(value or "") for name, value in services["relevo"]["environment"].items()}
    require_safe(env["RELEVO_DATABASE_URL"], {})
    options = launch_options(account)
    options["env"]["PATH"] += f":{Path(asyncio.run(find_mosquitto('auto'))).parent}"

    def broker():
        return running(services["mosquitto"]["command"], **options)

    def is_accepted(credentials):
        with Field(server, credentials, listen=False) as client:
            return client.accepted

    with ExitStack() as stack:
        database = stack.enter_context(new_database(sandbox, timescaledb=False))
        first = stack.enter_context(broker())
        flags = ("--database-url", database.url)
        server = stack.enter_context(
            Server(tmp_path / "data", *flags, env=env, trust=authority.trust)
        )
        world = World(server)
        kept, revoked = (world.credentials(world.plant(name)) for name in "AB")
        assert (kept["warnings"], is_accepted(kept)) == ([], True)
        with Field(server, revoked) as controller:
            assert world.api.ok("DELETE", f"/sites/{revoked['username']}/credentials") == {
                "warnings": []
            }
            assert controller.dropped.get(timeout=30)
        assert not is_accepted(revoked)

        server.stop()
        first.terminate()
        assert first.wait(30) == 0
        stack.enter_context(broker())
        eventually(lambda: is_listening(port))
        with Field(server, kept) as controller:
            reading = json.dumps({"ts": world.at("11:00"), "p_kw": 7})
            controller.client.publish(f"{controller.prefix}/telemetry", reading, qos=0)
            controller.send("telemetry", {"ts": world.at("11:01"), "p_kw": 8})
        server.start()
        path = f"/sites/{kept['username']}/telemetry"
        eventually(lambda: [each["p_kw"] for each in world.api.items(path)] == [7, 8])
        assert not is_accepted(revoked)
        renewed = authority.issue("localhost")
        assert is_accepted(world.credentials(revoked["username"]))
        eventually(lambda: certificate_at(port) == renewed)
    assert "Traceback" not in server.log.read_text()


@pytest.mark.soak
@pytest.mark.timeout(300)
def test_an_alert_reaches_the_alertmanager(tmp_path):
    program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    if not program:
        pytest.skip("Alertmanager is not installed")
    listening = f"127.0.0.1:{free_port()}"
    file = compose(
        {
            "alertmanager:9093": listening,
            "relevo:8080": f"127.0.0.1:{free_port()}",  # a gateway that is down
            "=/etc/alertmanager/": f"={DEPLOY}/",
            "=/alertmanager": f"={tmp_path}/alertmanager",
        }
    )
    Authority(tmp_path)
    shutil.copy(DEPLOY.parent / "dashboards/prometheus/alerts.yml", tmp_path)
    (tmp_path / "prometheus.yml").write_text(file["configs"]["prometheus"]["content"])
    alertmanager, prometheus = (file["services"][name] for name in ("alertmanager", "prometheus"))
    assert set(alertmanager["networks"]) & set(prometheus["networks"])
    own = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
    with (
        running([program, *alertmanager["command"], f"--web.listen-address={listening}"]),
        running(["prometheus", *own, "--web.listen-address=127.0.0.1:0"], cwd=tmp_path),
        httpx.Client(base_url=f"http://{listening}", trust_env=False) as client,
    ):
        eventually(lambda: is_listening(int(listening.rpartition(":")[2])))
        (alert,) = eventually(lambda: client.get("/api/v2/alerts").json(), 240)
    assert (alert["labels"]["alertname"], alert["receivers"]) == (
        "RelevoDown",
        [{"name": "operators"}],
    )


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_compose_takes_the_file():
    command = ["docker-compose", "-f", DEPLOY / "compose.yaml", "config", "--format=json"]
    done = subprocess.run(command, env=os.environ | ENV, capture_output=True, check=True)
    services = json.loads(done.stdout)["services"]
    assert [name for name in services if "restart" not in services[name]] == ["grafana-role"]
