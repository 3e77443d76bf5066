import mqtt5
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.mqtt.framing import Message, split

INVALID_PROPERTIES = [
    b"\x01\x07",
    b"\x7f\x00",
    b"\x03\x00\x01\xff",
    b"\x03\xff\xff",
    b"\x01\x00\x01\x00",
]


def publish(payload, properties=b"", packet_id=7):
    """MQTT 5, section 3.3."""
    body = b"\x00\x03a/b" + (packet_id.to_bytes(2) if packet_id else b"")
    body += bytes([len(properties)]) + properties + payload
    high, low = divmod(len(body), 128)
    return bytes([0x32 if packet_id else 0x30, *([low | 128, high] if high else [low])]) + body


@pytest.mark.parametrize("properties", INVALID_PROPERTIES)
def test_a_publish_with_invalid_properties_is_salvaged(properties):
    buffer = bytearray(publish(b"x", properties) + publish(b"y", packet_id=None))
    assert split(buffer) == [Message("a/b", b"x", 7), Message("a/b", b"y", None)]


@given(
    st.lists(
        st.tuples(
            st.binary() | st.just(b"x" * 300),
            st.sampled_from([b"", *INVALID_PROPERTIES]) | st.binary(max_size=8),
            st.none() | st.integers(1, 65535),
        ),
        max_size=5,
    ),
    st.integers(1, 40),
)
def test_any_cut_gives_the_same_packets(messages, step):
    stream = b"".join(publish(*message) for message in messages) + b"\xd0\x00"
    buffer, packets = bytearray(), []
    for at in range(0, len(stream), step):
        buffer += stream[at : at + step]
        packets += split(buffer)
    assert isinstance(packets.pop(), mqtt5.PingRespPacket)
    assert packets == [Message("a/b", payload, number) for payload, _, number in messages]
    assert not buffer


@pytest.mark.parametrize("stream", [b"\x00\x00", b"\x30\xff\xff\xff\xff\x01", b"\x32\x02\x00\x09"])
def test_other_protocols_are_refused(stream):
    with pytest.raises(ValueError, match="not MQTT 5"):
        split(bytearray(stream))
