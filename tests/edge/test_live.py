"""With no sandbox: the machine's clock, and a broker behind TLS."""

import json
import subprocess
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import trustme

from adapters.modbus.decoding import Sample
from simulators.modbus import SimulatedMeter
from tests.support.field import Field
from tests.support.server import RELEVO, clean_environment, eventually
from tests.support.servers.broker import external_broker
from tests.support.world import instant


def test_readings_wait_until_the_broker_proves_itself_to_the_ca_file(tmp_path, plug):
    authority, ca_file, log = trustme.CA(), tmp_path / "ca.pem", tmp_path / "edge.log"
    authority.cert_pem.write_to_path(true_ca := tmp_path / "true-ca.pem")
    trustme.CA().cert_pem.write_to_path(ca_file)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "broker.pem"
    )
    meter = SimulatedMeter("sdm630", Sample(p_kw=70))
    began = datetime.now(UTC) - timedelta(milliseconds=1)
    with external_broker(tmp_path, f"allow_anonymous true\ncertfile {pem}\nkeyfile {pem}") as port:
        (tmp_path / "edge.toml").write_text(f"""
            site = "A"
            broker = {{url = "mqtts://127.0.0.1:{port}", password = "any", ca_file = "ca.pem"}}
            meter = {{template = "sdm630", host = "127.0.0.1", port = {plug(meter)}}}
        """)
        gateway = Field(
            SimpleNamespace(connection={"mqtt_host": "127.0.0.1", "mqtt_port": port}),
            {"username": "gateway", "password": "any"},
            listen=False,
            prepare=lambda client: client.tls_set(str(true_ca)),
        )
        with gateway, log.open("w") as stderr:
            gateway.subscribe("relevo/v1/sites/A/telemetry")
            agent = subprocess.Popen(
                [*RELEVO, "edge"], cwd=tmp_path, stderr=stderr, env=clean_environment()
            )
            try:
                eventually(lambda: meter.reads and "certificate verify failed" in log.read_text())
                assert gateway.others.empty()
                true_ca.replace(ca_file)
                first = gateway.others.get(timeout=60)[1][0]
            finally:
                agent.kill()
                agent.wait()
    assert first["p_kw"] == 70
    assert began <= instant(first["ts"]) <= datetime.now(UTC)
    assert json.loads(log.read_text().splitlines()[0])["site"] == "A"
