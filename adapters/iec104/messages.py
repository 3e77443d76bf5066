"""The messages (ASDUs) that the station sends, and its answer to each that it receives.

hat-drivers' own encoder puts one value in a frame, writes local time, and cannot answer a type
that it does not know. So only its link layer is used.
"""

import math
import struct
from collections.abc import Sequence
from datetime import UTC, datetime
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

BROADCAST = 65535
MOST_VALUES = 16  # floats with a time that fit in a message's 249 bytes

_HEAD = struct.Struct("<BBBBH")  # type, count, cause, originator, common address
_NEGATIVE, _TEST, _CAUSE_BITS = 0x40, 0x80, 0x3F
_NOT_TOPICAL, _INVALID = 0x40, 0x80
_WHOLE_STATION = 20  # an interrogation's qualifier; those above it ask for a group


class Type(IntEnum):
    BIT = 1
    FLOAT = 13
    TIMED_BIT = 30
    TIMED_FLOAT = 36
    INTERROGATION = 100
    CLOCK_SETTING = 103
    TEST = 107


class Cause(IntEnum):
    PERIODIC = 1
    SPONTANEOUS = 3
    ACTIVATION = 6
    CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_OBJECT = 47


_REQUEST_BYTES: dict[int, int] = {Type.INTERROGATION: 10, Type.CLOCK_SETTING: 16, Type.TEST: 18}


class Value(NamedTuple):
    number: float | None  # None is unknown; a bit is 0 or 1
    is_bit: bool = False
    is_stale: bool = False
    at: datetime | None = None  # when it was measured, if not at the time of its table


class MalformedError(Exception):
    """A message that is too broken to be answered."""


class Request(NamedTuple):
    type: int
    count_: int
    cause: int  # with the negative and test flags
    originator: int
    common_address: int
    body: bytes

    @classmethod
    def parse(cls, data: bytes) -> "Request":
        if len(data) < _HEAD.size or len(data) != _REQUEST_BYTES.get(data[0], len(data)):
            raise MalformedError(f"a message of type {data[0]} has {len(data)} bytes")
        return cls._make((*_HEAD.unpack_from(data), data[_HEAD.size :]))

    def refusal(self, common_address: int) -> Cause | None:
        """Return the cause with which the station at this address refuses it, if it does."""
        cause = self.cause & _CAUSE_BITS
        if self.type not in _REQUEST_BYTES:
            return Cause.UNKNOWN_TYPE
        if self.common_address not in (common_address, BROADCAST):
            return Cause.UNKNOWN_COMMON_ADDRESS
        if self.type == Type.INTERROGATION and cause == Cause.DEACTIVATION:
            return Cause.DEACTIVATION_CONFIRMATION
        if cause != Cause.ACTIVATION:
            return Cause.UNKNOWN_CAUSE
        if any(self.body[:3]):
            return Cause.UNKNOWN_OBJECT
        is_group = self.type == Type.INTERROGATION and self.body[3] != _WHOLE_STATION
        return Cause.CONFIRMATION if is_group or self.type == Type.CLOCK_SETTING else None

    def answer(self, cause: Cause, common_address: int, *, is_negative: bool = False) -> bytes:
        """Mirror it with another cause. A broadcast is answered from the station's own address."""
        flags = self.cause & _TEST | (_NEGATIVE if is_negative else 0)
        source = common_address if self.common_address == BROADCAST else self.common_address
        head = _HEAD.pack(self.type, self.count_, cause | flags, self.originator, source)
        return head + self.body


def report(
    values: Sequence[tuple[int, Value]],
    cause: Cause,
    common_address: int,
    originator: int,
    at: datetime | None,
) -> bytes:
    """Encode values of one kind, with their addresses. Without `at`, they carry no times."""
    if values[0][1].is_bit:
        kind = Type.TIMED_BIT if at else Type.BIT
    else:
        kind = Type.TIMED_FLOAT if at else Type.FLOAT
    parts = [_HEAD.pack(kind, len(values), cause, originator, common_address)]
    for address, value in values:
        parts += address.to_bytes(3, "little"), _element(value)
        if at:
            parts.append(_time((value.at or at).astimezone(UTC)))
    return b"".join(parts)


def _element(value: Value) -> bytes:
    """An unknown float is NaN, so that not even a reader that ignores quality takes it for 0."""
    quality = (_INVALID if value.number is None else 0) | (_NOT_TOPICAL if value.is_stale else 0)
    if value.is_bit:
        return bytes([quality | bool(value.number)])
    return struct.pack("<fB", math.nan if value.number is None else value.number, quality)


@lru_cache(maxsize=64)
def _time(t: datetime) -> bytes:
    """Encode a CP56Time2a. It has no zone, so it is in UTC and never has the summer flag."""
    milliseconds, day = t.second * 1000 + t.microsecond // 1000, t.isoweekday() << 5 | t.day
    return struct.pack("<H5B", milliseconds, t.minute, t.hour, day, t.month, t.year % 100)
