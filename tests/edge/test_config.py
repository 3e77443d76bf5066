from pathlib import Path

import pytest
import trustme

from gateway.core.errors import InvalidError
from gateway.edge.config import load

EXAMPLE = (Path(__file__).parents[2] / "examples" / "edge.toml").read_text()


@pytest.fixture
def changed(tmp_path, monkeypatch):
    monkeypatch.delenv("RELEVO_EDGE_PASSWORD", raising=False)

    def load_changed(old, new):
        assert old in EXAMPLE
        (tmp_path / "edge.toml").write_text(EXAMPLE.replace(old, new, 1))
        return load(tmp_path / "edge.toml")

    return load_changed


def test_the_example_loads_with_paths_beside_it_and_a_secret_from_the_environment(
    changed, tmp_path, monkeypatch
):
    trustme.CA().cert_pem.write_to_path(tmp_path / "relevo-ca.pem")
    monkeypatch.setenv("RELEVO_EDGE_PASSWORD", "s3cret")
    config = changed("# ca_file", "ca_file")
    broker = config.broker
    assert (broker.username, broker.password, broker.tls) == ("FRIO-0001", "s3cret", True)
    assert broker.ca_file == str(tmp_path / "relevo-ca.pem")
    assert config.data_dir == tmp_path / "relevo-edge"
    assert "s3cret" not in repr(config)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"FRIO-0001"', '"FRIO/#"', "site must be"),
        ('"FRIO-0001"', "FRIO", "line 2"),
        ("data_dir", "datadir", "unknown field `datadir`"),
        ("# orders_file", "keep_days = 0 #", "keep_days"),
        ("# orders_file", 'orders_file = "absent/orders.json" #', "directory that exists"),
        ("mqtts://", "https://", "broker.url is not like"),
        ("mqtts://", "mqtts://a:b@", "holds a login"),
        ("mqtts://", "mqtt://", r"in clear.*\?tls=off"),
        ("# [sandbox]", '[sandbox]\nurl = "http://sandbox.invalid"', "token in clear"),
        ("password =", "#", "RELEVO_EDGE_PASSWORD"),
        ("# ca_file", "ca_file", "gives no certificate"),
        ('"sdm630"', '"sdm999"', r"\[meter\] There is no Modbus template sdm999"),
        ("device_id = 1", "device_id = 999", r"\[meter\] device_id"),
        ('template = "relevo"', 'template = "sdm630"', "a meter takes no orders"),
        ("# [sandbox]", '[sandbox]\nurl = "sandbox:8080"', "sandbox.url"),
    ],
)
def test_a_mistake_is_named(changed, old, new, message):
    with pytest.raises(InvalidError, match=message):
        changed(old, new)


def test_plain_mqtt_to_another_host_is_taken_when_asked_for_by_name(changed):
    broker = changed("mqtts://relevo.example.com:8883", "mqtt://relevo.example.com?tls=off").broker
    assert (broker.host, broker.port, broker.tls) == ("relevo.example.com", 1883, False)
