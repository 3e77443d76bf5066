"""The case that a revision was judged on: stored whole, or as a patch on the revision before it.

A case is MessagePack, cut into pieces: one for each entry of its lists and mappings, so one for
each site. What is stored is a compressed map from places to the pieces that are new there.
"""

import asyncio
import struct
import zlib
from dataclasses import fields
from typing import Any, TypeVar

import msgspec

from gateway.core.database.connections import Connection
from gateway.orders.store.stored_figures import MOST_PATCHES, chain, changed_pieces

Case = TypeVar("Case")

_LEAST_PIECES = 100  # fewer are not worth reading the revision before, or a thread
_ARRAY, _MAP = 0xDD, 0xDF  # MessagePack's marks, each followed by a 32-bit count
_encode = msgspec.msgpack.Encoder().encode
_PATCH = msgspec.msgpack.Decoder(dict[int, bytes])


def encode(case: Any) -> list[bytes]:
    """Return the pieces of a dataclass. Joined, they are its MessagePack, with exact decimals."""
    pieces = [struct.pack(">BI", _MAP, len(fields(case)))]
    for field in fields(case):
        name, value = _encode(field.name), getattr(case, field.name)
        if isinstance(value, dict):
            pieces.append(name + struct.pack(">BI", _MAP, len(value)))
            pieces += [_encode(key) + _encode(each) for key, each in value.items()]
        elif isinstance(value, list):
            pieces += [name + struct.pack(">BI", _ARRAY, len(value)), *map(_encode, value)]
        else:
            pieces.append(name + _encode(value))
    return pieces


def decode(pieces: list[bytes], case_type: type[Case]) -> Case:
    return msgspec.msgpack.decode(b"".join(pieces), type=case_type)


async def read(
    conn: Connection, order_id: int, revision: int, case_type: type[Case]
) -> Case | None:
    """Return a revision's case, or None if it was made before cases were stored."""
    stored = await _chain(conn, order_id, revision)
    return decode(_pieces(stored), case_type) if stored else None


async def to_store(
    conn: Connection, order_id: int, last_revision: int, case: object
) -> tuple[bytes, int | None]:
    """Return the `stored_case` and `whole_case_revision` of the revision that follows the last."""
    values = (getattr(case, field.name) for field in fields(case))  # type: ignore[arg-type]
    if sum(len(each) for each in values if isinstance(each, dict | list)) < _LEAST_PIECES:
        return _packed(dict(enumerate(encode(case)))), None
    stored = await _chain(conn, order_id, last_revision) if last_revision else []
    packed, is_patch = await asyncio.to_thread(_pack_after, stored, case)
    return packed, last_revision + 1 - len(stored) if is_patch else None


def _pack_after(stored: list[bytes], case: object) -> tuple[bytes, bool]:
    """Pack a case, and say if as a patch. It is whole again once its patches would outweigh it."""
    new = encode(case)
    if 0 < len(stored) <= MOST_PATCHES and len(old := _pieces(stored)) == len(new):
        patch = changed_pieces(old, new)
        if 2 * sum(map(len, patch.values())) < sum(map(len, new)):
            packed = _packed(patch)
            if len(packed) + sum(map(len, stored[1:])) < len(stored[0]):
                return packed, True
    return _packed(dict(enumerate(new))), False


async def _chain(conn: Connection, order_id: int, revision: int) -> list[bytes]:
    found = await chain(conn, order_id, revision, "stored_case", "whole_case_revision")
    return list(filter(None, found))


def _packed(pieces: dict[int, bytes]) -> bytes:
    return zlib.compress(_encode(pieces), level=1)


def _pieces(stored: list[bytes]) -> list[bytes]:
    pieces: dict[int, bytes] = {}
    for patch in stored:
        pieces |= _PATCH.decode(zlib.decompress(patch))
    return list(pieces.values())
