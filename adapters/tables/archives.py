"""The files inside zip, gzip and bzip2 archives, recognised by content and unpacked as read."""

import bz2
import gzip
import io
import shutil
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from adapters.tables.findings import quote, refusal
from adapters.text import encoding_of
from gateway.core.errors import Fault, InvalidError, TooLargeError
from gateway.core.messages import Message

MIB = 2**20
HEAD_BYTES = 1 << 16

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")  # the second opens an empty one
_GZIP = b"\x1f\x8b"
_BZIP2 = tuple(b"BZh%d" % level for level in range(1, 10))
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"}
_LITTER = ("._", ".DS_Store", "Thumbs.db", "desktop.ini")
_ENTRY_BYTES = 512  # of a zip's directory, for each member: several times the usual
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, OSError, ValueError, OverflowError, NotImplementedError),
)


@dataclass(frozen=True, slots=True)
class Limits:
    size_bytes: int = 512 * MIB
    unpacked_bytes: int = 1024 * MIB  # of all members, at every depth
    members: int = 10_000
    depth: int = 3
    ratio: int = 500  # of unpacked to packed size...
    ratio_above_bytes: int = 32 * MIB  # ...once this much is unpacked


LIMITS = Limits()


@dataclass(frozen=True)
class Member:
    """One file. Its stream can be read once, and only until the next member is asked for."""

    name: str  # its path through the archives; empty if nothing names it
    head: bytes  # its first bytes, which the stream also gives
    stream: IO[bytes]

    @cached_property
    def encoding(self) -> str:
        """Return the codec that the first bytes show."""
        return encoding_of(self.head)

    @property
    def head_text(self) -> str:
        return self.head.decode(self.encoding, "replace")

    @contextmanager
    def open_text(self) -> Iterator[IO[str]]:
        """Read the stream as text whose lines all end in a line feed, and leave it open."""
        text = io.TextIOWrapper(self.stream, self.encoding, "replace")
        try:
            yield text
        finally:
            text.detach()

    def read(self) -> bytes:
        if self.stream.seekable():
            return self.stream.read()
        whole = io.BytesIO()  # grows in place, where joining pieces would take twice the memory
        shutil.copyfileobj(self.stream, whole)
        return whole.getvalue()


def is_archive(head: bytes) -> bool:
    """Say whether a file opens like an archive. A workbook does, and `members` gives it whole."""
    return head.startswith((*_ZIP, _GZIP, *_BZIP2))


def members(source: bytes | IO[bytes], limits: Limits = LIMITS) -> Iterator[Member]:
    """Yield the files in an archive, in its order, or else the file itself. A stream must seek.

    This and the members' streams raise InvalidError for a damaged or oversized archive.
    """
    stream = io.BytesIO(source) if isinstance(source, bytes) else source
    size = stream.seek(0, io.SEEK_END)
    if size > limits.size_bytes:
        raise TooLargeError("file_too_large.size", mib=limits.size_bytes // MIB)
    stream.seek(0)
    unpacker = _Unpacker(limits, size)
    yield from unpacker.walk("", stream, 0)
    if not unpacker.files:
        raise refusal("empty_file.archive")


def unpack(data: bytes, limits: Limits = LIMITS) -> Iterator[tuple[str, bytes]]:
    """Yield each member's name and bytes."""
    for member in members(data, limits):
        yield member.name, member.read()


class _Unpacker:
    def __init__(self, limits: Limits, size: int) -> None:
        self._limits = limits
        self._most = min(limits.unpacked_bytes, max(limits.ratio_above_bytes, limits.ratio * size))
        self._unpacked = self._entries = self.files = 0

    def walk(self, name: str, stream: IO[bytes], depth: int) -> Iterator[Member]:
        if depth:
            stream = buffered = io.BufferedReader(_Guarded(self, name, stream), HEAD_BYTES)
            head = buffered.peek(HEAD_BYTES)
        else:
            head = stream.read(HEAD_BYTES)
            stream.seek(0)
        if head.startswith(_ZIP):
            with _seekable(stream) as whole:
                yield from self._zip(name, head, whole, depth)
        elif is_archive(head):
            self._require_depth(depth)
            opener: Any = gzip.open if head.startswith(_GZIP) else bz2.open
            with opener(stream) as inner:
                yield from self.walk(
                    name.removesuffix(".gz").removesuffix(".bz2"), inner, depth + 1
                )
        else:
            self.files += 1
            yield Member(name, head, stream)

    def count(self, size: int) -> None:
        self._require_room(size)
        self._unpacked += size

    def _zip(self, name: str, head: bytes, stream: IO[bytes], depth: int) -> Iterator[Member]:
        with _refusing_damage(name):
            self._require_members(_directory_bytes(stream) // _ENTRY_BYTES)
            archive = zipfile.ZipFile(stream)
        self._require_room(sum(entry.file_size for entry in archive.infolist()))
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            self.files += 1
            stream.seek(0)
            yield Member(name, head, stream)
            return
        self._require_depth(depth)
        self._entries += len(archive.infolist())
        self._require_members(self._entries)
        for entry in archive.infolist():
            base = entry.filename.rpartition("/")[2]
            if not base or base.startswith(_LITTER):
                continue
            path = f"{name}/{entry.filename}" if name else entry.filename
            _require_readable(path, entry)
            with _refusing_damage(path):
                inner = archive.open(entry)
            with inner:
                yield from self.walk(path, inner, depth + 1)

    def _require_room(self, size: int) -> None:
        if self._unpacked + size > self._most:
            raise TooLargeError("file_too_large.unpacked", mib=self._most // MIB)

    def _require_members(self, count: int) -> None:
        if count > self._limits.members:
            raise TooLargeError("file_too_large.members", most=self._limits.members)

    def _require_depth(self, depth: int) -> None:
        if depth >= self._limits.depth:
            raise TooLargeError("file_too_large.nested", depth=self._limits.depth)


class _Guarded(io.RawIOBase):
    """Counts what a decompressor gives, and turns its errors into the reader's own."""

    def __init__(self, unpacker: _Unpacker, name: str, stream: IO[bytes]) -> None:
        self._unpacker, self._name, self._stream = unpacker, name, stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _refusing_damage(self._name):
            data = self._stream.read(len(buffer))
        self._unpacker.count(len(data))
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _seekable(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield a stream that seeks, unpacking it whole if need be: a zip is read from its end."""
    if stream.seekable():
        yield stream
        return
    with SpooledTemporaryFile(32 * MIB) as copy:
        shutil.copyfileobj(stream, copy)
        yield copy


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        message = Message("files.archive_damaged")
        if name:
            message = Message("files.archive_damaged_at", name=quote(name))
        faults, facts = [Fault(message)], {"archive": True}
        raise InvalidError("unreadable_file", message, faults=faults, facts=facts) from None


def _directory_bytes(stream: IO[bytes]) -> int:
    """Return the size that a zip declares for its directory, which `zipfile` loads whole."""
    stream.seek(max(0, stream.seek(0, io.SEEK_END) - 2 * HEAD_BYTES))
    tail = stream.read()
    if (at := tail.rfind(b"PK\x06\x06")) >= 0 and b"PK\x06\x07" in tail[at:]:  # zip64
        return int.from_bytes(tail[at + 40 : at + 48], "little")
    at = tail.rindex(b"PK\x05\x06")
    return int.from_bytes(tail[at + 12 : at + 16], "little")


def _require_readable(path: str, entry: zipfile.ZipInfo) -> None:
    if entry.flag_bits & 1:
        raise refusal("unreadable_file.encrypted", path=quote(path))
    if entry.compress_type not in {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        # `zipfile` puts no bound on what the other methods unpack in one step.
        raise refusal("unreadable_file.compression", path=quote(path))
