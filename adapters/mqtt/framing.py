"""Cuts a byte stream into MQTT 5 packets."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

import mqtt5

_PUBLISH = 0x30
_PUBACK = struct.Struct(">HH")
_PUBACK_HEADER = 0x4002  # its type and length; success needs no reason code
_NOT_MQTT = "a packet that is not MQTT 5"


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int | None  # None at QoS 0


def split(buffer: bytearray) -> list[mqtt5.Packet | Message]:
    """Take the whole packets off the front of the buffer. Raises ValueError if it is not MQTT."""
    packets: list[mqtt5.Packet | Message] = []
    data, at = bytes(buffer), 0
    while at < len(data):
        try:
            length, body = _variable_integer(data, at + 1)
        except IndexError:  # the rest of the header has not arrived
            break
        end = body + length
        if end > len(data):
            break
        try:
            if data[at] & 0xF0 == _PUBLISH:
                packets.append(_publish(data[body:end], data[at] & 0x06))
            else:
                packets.append(mqtt5.read(memoryview(data[at:end]))[0])
        except (IndexError, ValueError) as error:
            raise ValueError(_NOT_MQTT) from error
        at = end
    del buffer[:at]
    return packets


def acknowledgements(messages: Iterable[Message]) -> bytes:
    return b"".join([_PUBACK.pack(_PUBACK_HEADER, n) for _, _, n in messages if n])


def _publish(body: bytes, qos_bits: int) -> Message:
    """Read a PUBLISH without its properties, which are the publisher's and may be invalid.

    The codec refuses some properties, waits for ever on others and panics on bad UTF-8. Such a
    message would come again on every connection and block all those behind it.
    """
    at = 2 + (body[0] << 8 | body[1])
    topic, packet_id = body[2:at].decode("utf-8", "replace"), None
    if qos_bits:
        packet_id = body[at] << 8 | body[at + 1]
        at += 2
    length, at = _variable_integer(body, at) if body[at] else (0, at + 1)
    return tuple.__new__(Message, (topic, body[at + length :], packet_id))  # half the cost


def _variable_integer(data: bytes, at: int) -> tuple[int, int]:
    """Read an integer's value and where it ends. Raise IndexError if the data ends first."""
    if data[at] < 0x80:
        return data[at], at + 1
    value = 0
    for n in range(4):
        value |= (data[at + n] & 0x7F) << 7 * n
        if data[at + n] < 0x80:
            return value, at + n + 1
    raise ValueError(_NOT_MQTT)
