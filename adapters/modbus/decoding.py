"""Planning a device's reads, and turning what they return into measurements. No I/O."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from math import isfinite
from typing import NamedTuple

from adapters.modbus.registers import WordOrder, to_bytes, to_number
from adapters.modbus.template import Point, Template
from gateway.metering.rules.meter_readings import MAX_KW

Registers = Mapping[int, int]  # by address

_FINEST = 1e-9  # no meter resolves less, but a float with its words swapped often is
_MAX_COUNTER_KWH = 1e12


class Read(NamedTuple):
    address: int
    quantity: int


class Sample(NamedTuple):
    """None is a value that the device did not give."""

    p_kw: float | None = None
    q_kvar: float | None = None
    e_kwh: float | None = None
    gen_kw: float | None = None

    @property
    def has_consumption(self) -> bool:
        return self.p_kw is not None or self.e_kwh is not None


def plan_reads(points: Iterable[Point], max_gap: int, max_registers: int) -> list[Read]:
    """Cover the points with few reads. A value is never split, so it cannot tear."""
    reads: list[Read] = []
    for point in sorted(points, key=lambda point: point.address):
        if reads:
            start, quantity = reads[-1]
            end = max(point.end, start + quantity)
            if point.address - (start + quantity) <= max_gap and end - start <= max_registers:
                reads[-1] = Read(start, end - start)
                continue
        reads.append(Read(point.address, point.type.registers))
    return reads


def decode_point(
    point: Point, words: Sequence[int], order: WordOrder, ct_ratio: float
) -> float | None:
    raw = to_bytes(words, order)
    if any(fnmatchcase(raw.hex(), marker.lower()) for marker in point.no_value):
        return None
    value = to_number(raw, point.type) * point.scale * ct_ratio
    return float(f"{value:.15g}") if isfinite(value) else None


def decode(template: Template, registers: Registers, order: WordOrder, ct_ratio: float) -> Sample:
    values = {}
    for name, point in template.points.items():
        words = [registers[address] for address in range(point.address, point.end)]
        values[name] = decode_point(point, words, order, ct_ratio)
    return Sample(**values)


def is_plausible(name: str, value: float, max_kw: float | None) -> bool:
    if 0 < abs(value) < _FINEST:
        return False
    if name == "e_kwh":
        return 0 <= value <= _MAX_COUNTER_KWH
    return abs(value) <= (max_kw if name == "p_kw" and max_kw else MAX_KW)


def implausible(sample: Sample, max_kw: float | None) -> dict[str, float]:
    """Return the values that cannot be this site's."""
    return {
        name: value
        for name, value in zip(Sample._fields, sample, strict=True)
        if value is not None and not is_plausible(name, value, max_kw)
    }
