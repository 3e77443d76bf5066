"""A book, and its acknowledgement, as JSON on the wire."""

from typing import Annotated

import msgspec
from msgspec import Raw

from gateway.core.messages import Message
from gateway.delivery.rules.books import Book, Entry, StoredBook
from gateway.metering.ingest.telemetry_json import MAX_PAYLOAD_BYTES
from gateway.metering.rules.readings import Reason, Refused


class _Order(msgspec.Struct, gc=False, omit_defaults=True):
    """The fields of an entry that go on the wire. Parsing the times would double the cost."""

    id: int
    version: int
    service: Raw
    unit: Raw
    start: Raw
    end: Raw
    status: Raw
    unit_reduce_kw: Raw
    limits: Raw
    option: str | None = None
    direction: str | None = None
    unit_deliver_kw: float | None = None
    targets: Raw = Raw()


class _Ack(msgspec.Struct):
    revision: Annotated[int, msgspec.Meta(ge=0, lt=2**62)]


_ORDERS = msgspec.json.Decoder(list[_Order])

# An entry with none but these is sent as it is stored, and looking costs half of rewriting it.
_ALWAYS_SENT = {field.name for field in msgspec.structs.fields(_Order) if field.required}
_OTHER_FIELDS = [
    (name, object, None) for name in Entry.__struct_fields__ if name not in _ALWAYS_SENT
]
_Others = msgspec.defstruct("_Others", _OTHER_FIELDS, gc=False)
_OTHERS, _NO_OTHERS = msgspec.json.Decoder(list[_Others]), _Others()  # type: ignore[valid-type]


def encode_book(book: StoredBook) -> bytes:
    orders = book.entries_json.encode()
    others = _OTHERS.decode(orders)
    if others.count(_NO_OTHERS) < len(others):
        orders = msgspec.json.encode(_ORDERS.decode(orders))
    return b'{"revision":%d,"orders":%b}' % (book.revision, orders)


def decode_book(payload: bytes | str) -> Book:
    """Read a book as a site receives it. Raises msgspec.DecodeError."""
    return msgspec.json.decode(payload, type=Book)


def decode_ack(payload: bytes) -> int | Refused:
    """Return the revision that a login says it has."""
    try:
        return msgspec.json.decode(payload[:MAX_PAYLOAD_BYTES], type=_Ack).revision
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        return Refused(Reason.BAD_ACK, Message("delivery.malformed_ack", error=error))
