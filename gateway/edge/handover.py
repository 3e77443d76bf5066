"""The order book, from its arrival until the site's controller has it."""

import os
import sqlite3
from collections.abc import Callable
from pathlib import Path

import msgspec
import structlog

from adapters.mqtt.books import decode_book
from gateway.delivery.rules.books import Book
from gateway.edge.buffer import Buffer
from gateway.edge.fault_log import FaultLog

_NO_ORDERS = b'{"revision":0,"orders":[]}'

log = structlog.get_logger()


class Handover:
    """Hands each book to a file, to a Modbus controller, or to both."""

    def __init__(
        self, buffer: Buffer, file: Path | None, to_controller: Callable[[Book], None] | None
    ) -> None:
        self._buffer = buffer
        self._file = file
        self._to_controller = to_controller
        self._faults = FaultLog("the book cannot be saved or acknowledged", "the book is saved")
        self._book: Book | None = None
        self._is_saved = False
        self._controller_revision: int | None = None

    @property
    def accepted_revision(self) -> int | None:
        """The revision that may be acknowledged: the book's, once every receiver has it."""
        if self._book is None or not self._is_saved or not (self._file or self._to_controller):
            return None
        if self._to_controller and self._controller_revision != self._book.revision:
            return None
        return self._book.revision

    def resume(self) -> None:
        if stored := self._buffer.noted("book"):
            self._hand_over(decode_book(stored), stored)

    def take(self, payload: bytes, *, may_be_stale: bool) -> int | None:
        """Store a book and hand it over. Return its revision, or None if it is not used.

        A broker that was killed may retain an older book than ours. But a lower revision fresh from
        the gateway counts: its database was restored or replaced.
        """
        try:
            book = decode_book(payload)
            if book.revision < 1:
                raise msgspec.ValidationError("it has no revision")
        except msgspec.DecodeError as error:
            log.warning("a book cannot be read, so the last one stands", cause=str(error))
            return None
        if may_be_stale and self._book and book.revision < self._book.revision:
            log.warning("the broker holds an older book", revision=book.revision)
            return None
        if book != self._book:
            log.info("book received", revision=book.revision, orders=len(book.orders))
            if book.orders and not (self._file or self._to_controller):
                log.warning("nothing here obeys orders: give [controller] or orders_file")
        self._hand_over(book, payload)
        return book.revision

    def assume_no_orders(self) -> None:
        """Hand over an empty book if none came, since the controller expects a heartbeat."""
        if self._book is None:
            self._hand_over(Book(), _NO_ORDERS)

    def controller_acknowledged(self, revision: int) -> None:
        self._controller_revision = revision

    def _hand_over(self, book: Book, payload: bytes) -> None:
        """Pass a book on. A failing disk holds back only the acknowledgement, so it is resent."""
        self._book = book
        if self._to_controller:
            self._to_controller(book)
        causes: list[str] = []
        try:
            self._buffer.note("book", payload)
        except sqlite3.Error as error:
            causes.append(f"data_dir: {error}")
        try:
            if self._file:
                _replace(self._file, payload)
        except OSError as error:
            causes.append(f"orders_file: {error}")
        self._is_saved = not causes
        if causes:
            self._faults.report("; ".join(causes))
        else:
            self._faults.clear()


def _replace(path: Path, content: bytes) -> None:
    """Replace a file, so that readers see it whole and a power cut does not undo it."""
    draft = path.with_name(f".{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
