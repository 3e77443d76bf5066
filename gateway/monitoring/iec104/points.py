"""The points and their addresses. Control centres are set up from them, so none ever moves."""

from dataclasses import dataclass

BLOCK_SIZE = 32
TOTALS_BLOCK = 0


@dataclass(frozen=True, slots=True)
class StationAddress:
    common_address: int


@dataclass(frozen=True, slots=True)
class Point:
    name: str
    offset: int  # in its block: floats from 1, and bits from 16
    is_periodic: bool = False

    @property
    def is_bit(self) -> bool:
        return self.offset >= 16

    def address(self, block: int) -> int:
        return block * BLOCK_SIZE + self.offset


_SHARED = (
    Point("ordered_kw", 2),
    Point("delivered_kw", 3, is_periodic=True),
    Point("unknown_kw", 4, is_periodic=True),
    Point("short_kw", 5),
    Point("at_risk_kw", 6),
)
_BITS = (
    Point("upcoming", 16),
    Point("running", 17),
    Point("acknowledged", 18),
    Point("at_risk", 19),
    Point("failing", 20),
)
OF_TOTALS = (Point("need_kw", 1), *_SHARED, *_BITS)
OF_A_UNIT = (
    *_SHARED,
    Point("power_kw", 7, is_periodic=True),
    Point("limit_kw", 8),
    Point("programme_kw", 9),
    *_BITS,
)
