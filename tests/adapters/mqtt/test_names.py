import pytest

from adapters.mqtt.address import Address
from adapters.mqtt.topics import parse, topic
from gateway.core.errors import InvalidError


def test_topics():
    assert topic("site", "S-1", "orders") == "relevo/v1/sites/S-1/orders"
    assert parse("relevo/v1/providers/P_1/acks") == (("provider", "P_1"), "acks")
    for tail in ("/acks", "a/b/acks", "a/acks\n", "a/other", "a" * 65 + "/acks"):
        assert parse(f"relevo/v1/sites/{tail}") is None


def test_addresses():
    assert Address.parse("mqtt://h") == Address("h", 1883)
    address = Address.parse("mqtts://me:p%40ss@[::1]")
    assert address == Address("::1", 8883, "me", "p@ss", tls=True)
    assert "p@ss" not in f"{address} {address!r}"


@pytest.mark.parametrize(
    "url", ["", "h:1883", "http://h", "mqtt://", "mqtt://h:x", "mqtt://h:70000"]
)
def test_refused_addresses(url):
    with pytest.raises(InvalidError, match="mqtt://user"):
        Address.parse(url)
