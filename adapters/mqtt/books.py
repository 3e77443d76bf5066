"""A book, and its acknowledgement, as JSON on the wire."""

from typing import Annotated

import msgspec

from gateway.core.messages import Message
from gateway.delivery.rules.books import Book, Entry
from gateway.metering.ingest.telemetry_json import MAX_PAYLOAD_BYTES
from gateway.metering.rules.readings import Reason, Refused
from gateway.orders.rules.verification import Direction

_FIELDS = ("id", "version", "service", "unit", "start", "end", "status", "unit_reduce_kw", "limits")


class _Ack(msgspec.Struct):
    revision: Annotated[int, msgspec.Meta(ge=0, lt=2**62)]


def encode_book(book: Book) -> bytes:
    orders = [_order(entry) for entry in book.orders]
    return msgspec.json.encode({"revision": book.revision, "orders": orders})


def _order(entry: Entry) -> dict[str, object]:
    names: tuple[str, ...] = _FIELDS
    if entry.option:
        names += ("option",)
    if entry.direction == Direction.DELIVER:
        names += ("direction", "unit_deliver_kw", "targets")
    return {name: getattr(entry, name) for name in names}


def decode_book(payload: bytes | str) -> Book:
    """Read a book as a site receives it. Raises msgspec.DecodeError."""
    return msgspec.json.decode(payload, type=Book)


def decode_ack(payload: bytes) -> int | Refused:
    """Return the revision that a login says it has."""
    try:
        return msgspec.json.decode(payload[:MAX_PAYLOAD_BYTES], type=_Ack).revision
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        return Refused(
            Reason.BAD_ACK,
            Message("delivery.malformed_ack", error=error),
        )
