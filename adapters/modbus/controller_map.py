"""The register map of a controller with the template `relevo`. No I/O.

Its measurements are in the template. Every value of two registers has its high word first.
"""

import struct
from collections.abc import Sequence
from datetime import UTC, datetime
from enum import IntEnum
from typing import NamedTuple

from adapters.modbus.decoding import Read, Registers, Sample
from gateway.delivery.rules.books import Book, Entry, EntryLimit

# What the controller fills in.
STATUS = Read(0, 16)
SIGNATURE_AT, VERSION_AT, ACK_AT, VALID_AT = 0, 1, 2, 4
SIGNATURE, VERSION = 0x5256, 1  # "RV"

# What Relevo writes, in one request: a header, the schedule, and then what to deliver.
ORDERS_AT = 100
NO_LIMIT = 0xFFFFFFFF
STEPS = 24
_HEADER = struct.Struct(">IHHIIIHHIIIIHH")
_STEP = struct.Struct(">II")
_TARGET = struct.Struct(">I")
ORDERS = Read(ORDERS_AT, (_HEADER.size + STEPS * _STEP.size + _TARGET.size) // 2)

_SERVICES = {"capacity": 1, "interruptibility": 2}


class State(IntEnum):
    NO_ORDER = 0
    ORDER_COMING = 1
    LIMIT_IN_FORCE = 2
    ORDER_WITHOUT_LIMIT = 3  # it is running, but the unit had no programme
    DELIVERING = 4


class Header(NamedTuple):
    revision: int
    heartbeat: int
    state: int
    limit_w: int
    now: int
    order_id: int = 0
    order_version: int = 0
    service: int = 0
    order_start: int = 0
    order_end: int = 0
    unit_reduce_w: int = 0
    order_lowest_limit_w: int = NO_LIMIT
    open_orders: int = 0
    steps: int = 0
    order_target_w: int = 0  # written after the steps


class Step(NamedTuple):
    """A limit that holds until the next step."""

    start: int
    limit_w: int


def is_controller(registers: Registers) -> bool:
    return (registers[SIGNATURE_AT], registers[VERSION_AT]) == (SIGNATURE, VERSION)


def acknowledged(registers: Registers) -> int:
    return registers[ACK_AT] << 16 | registers[ACK_AT + 1]


def valid_part(sample: Sample, registers: Registers) -> Sample:
    """Keep the values whose bit is set, since registers are zero when a controller starts."""
    return Sample(*(v if registers[VALID_AT] >> bit & 1 else None for bit, v in enumerate(sample)))


def encode_orders(book: Book, now: datetime, heartbeat: int) -> list[int]:
    standing = sorted(
        (order for order in book.orders if order.status == "issued" and order.end > now),
        key=lambda order: (order.start, order.id),
    )
    steps = _schedule([limit for order in standing for limit in order.limits], now)
    header = Header(
        book.revision % 2**32,
        heartbeat % 2**16,
        _state(standing, steps[0], now),
        steps[0].limit_w,
        _seconds(now),
        steps=len(steps),
    )
    if standing:
        first = standing[0]
        header = header._replace(
            order_id=first.id % 2**32,
            order_version=first.version % 2**16,
            service=_SERVICES.get(first.service, 0),
            order_start=_seconds(first.start),
            order_end=_seconds(first.end),
            unit_reduce_w=_watts(first.unit_reduce_kw),
            order_lowest_limit_w=min((_watts(x.kw) for x in first.limits), default=NO_LIMIT),
            open_orders=len(standing),
            order_target_w=max((_watts(x.kw) for x in first.targets or ()), default=0),
        )
    unused = [Step(0, NO_LIMIT)] * (STEPS - len(steps))
    schedule = b"".join(_STEP.pack(*step) for step in steps + unused)
    raw = _HEADER.pack(*header[:-1]) + schedule + _TARGET.pack(header.order_target_w)
    return list(struct.unpack(f">{ORDERS.quantity}H", raw))


def decode_orders(words: Sequence[int]) -> tuple[Header, list[Step]]:
    raw = struct.pack(f">{ORDERS.quantity}H", *words)
    schedule, target = raw[_HEADER.size : -_TARGET.size], raw[-_TARGET.size :]
    header = Header(*_HEADER.unpack_from(raw), *_TARGET.unpack(target))
    return header, [Step(*step) for step in _STEP.iter_unpack(schedule)][: header.steps]


def instant(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _state(standing: Sequence[Entry], current: Step, now: datetime) -> State:
    if current.limit_w != NO_LIMIT:
        return State.LIMIT_IN_FORCE
    if not standing:
        return State.NO_ORDER
    if now < standing[0].start:
        return State.ORDER_COMING
    return State.DELIVERING if standing[0].targets else State.ORDER_WITHOUT_LIMIT


def _schedule(limits: Sequence[EntryLimit], now: datetime) -> list[Step]:
    """Return the limit now, and its next changes. Where two orders overlap, the lower holds."""
    changes = {edge for limit in limits for edge in (limit.start, limit.end) if edge > now}
    steps: list[Step] = []
    for at in (now, *sorted(changes)):
        watts = min((_watts(x.kw) for x in limits if x.start <= at < x.end), default=NO_LIMIT)
        if not steps or watts != steps[-1].limit_w:
            steps.append(Step(_seconds(at), watts))
        if len(steps) == STEPS:
            break
    return steps


def _watts(kw: float | None) -> int:
    return NO_LIMIT if kw is None else min(max(round(kw * 1000), 0), NO_LIMIT - 1)


def _seconds(at: datetime) -> int:
    return int(at.timestamp()) % 2**32
