"""Cuts a byte stream into MQTT 5 packets."""

from typing import NamedTuple

import mqtt5

_PUBLISH = 0x30


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int | None  # None at QoS 0


def split(buffer: bytearray) -> list[mqtt5.Packet | Message]:
    """Take the whole packets off the front of the buffer. Raises ValueError if it is not MQTT."""
    packets: list[mqtt5.Packet | Message] = []
    with memoryview(buffer) as view:
        at = 0
        while at < len(view):
            try:
                packet, size = mqtt5.read(view[at:])
            except IndexError:  # the rest has not arrived
                break
            except ValueError:
                message, size = _salvage(bytes(view[at:]))
                packets.append(message)
            else:
                if isinstance(packet, mqtt5.PublishPacket):
                    packets.append(Message(packet.topic, packet.payload, packet.packet_id))
                else:
                    packets.append(packet)
            at += size
    del buffer[:at]
    return packets


def _salvage(data: bytes) -> tuple[Message, int]:
    """Read a PUBLISH without its properties, which are the publisher's and may be invalid.

    Brokers pass on some that the codec refuses. Such a message would come again on every
    connection and block all those behind it.
    """
    if data[0] & 0xF0 != _PUBLISH:
        raise ValueError("a packet that is not MQTT 5")
    try:
        length, at = _variable_integer(data, 1)
        size = at + length
        topic_end = at + 2 + int.from_bytes(data[at : at + 2])
        topic = data[at + 2 : topic_end].decode(errors="replace")
        has_id = bool(data[0] & 0x06)
        packet_id = int.from_bytes(data[topic_end : topic_end + 2]) if has_id else None
        length, at = _variable_integer(data, topic_end + 2 * has_id)
    except IndexError:
        raise ValueError("a packet that is not MQTT 5") from None
    return Message(topic, data[at + length : size], packet_id), size


def _variable_integer(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 28, 7):
        value |= (data[at] & 0x7F) << shift
        at += 1
        if not data[at - 1] & 0x80:
            break
    return value, at
