"""Numbers as 16-bit registers, and back. Bytes within a register are always big-endian."""

import struct
from collections.abc import Sequence
from enum import StrEnum


class WordOrder(StrEnum):
    HIGH_FIRST = "high_first"
    LOW_FIRST = "low_first"

    @property
    def other(self) -> "WordOrder":
        return WordOrder.LOW_FIRST if self is WordOrder.HIGH_FIRST else WordOrder.HIGH_FIRST


class NumberType(StrEnum):
    INT16 = "int16"
    UINT16 = "uint16"
    INT32 = "int32"
    UINT32 = "uint32"
    INT64 = "int64"
    UINT64 = "uint64"
    FLOAT32 = "float32"
    FLOAT64 = "float64"

    @property
    def registers(self) -> int:
        return _FORMATS[self].size // 2


_FORMATS = {
    number_type: struct.Struct(f">{code}")
    for number_type, code in zip(NumberType, "hHiIqQfd", strict=True)
}


def to_bytes(words: Sequence[int], order: WordOrder) -> bytes:
    """Return a value's bytes, most significant first."""
    return struct.pack(f">{len(words)}H", *(words[::-1] if order is WordOrder.LOW_FIRST else words))


def to_number(raw: bytes, number_type: NumberType) -> float:
    number: float = _FORMATS[number_type].unpack(raw)[0]
    return number


def to_words(number: float, number_type: NumberType, order: WordOrder) -> list[int]:
    raw = _FORMATS[number_type].pack(number if number_type.startswith("float") else round(number))
    words = list(struct.unpack(f">{number_type.registers}H", raw))
    return words[::-1] if order is WordOrder.LOW_FIRST else words
