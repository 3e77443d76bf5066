"""The one place where a file's bytes become text: UTF-8, UTF-16 or Windows-1252."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import IO, Any

# The library's names, with the codec to read each by.
_CODECS = {
    "ascii": "utf-8-sig",  # which it settles soonest
    "utf_8": "utf-8-sig",
    "cp1252": "windows-1252",
    "latin_1": "windows-1252",  # the same, with one of the five bytes that it leaves unassigned
    "utf_16": "utf-16",
    "utf_16_le": "utf-16-le",
    "utf_16_be": "utf-16-be",
}
_PREFERRED = {"ascii": 0, "utf_8": 0, "cp1252": 1, "latin_1": 1}
_WEIGHED_BYTES = 64
_BLOCK_BYTES = 1 << 16
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
# At least 256 bytes, to where no encoding is inside a character.
_WHOLE_CHARACTERS = re.compile(rb"(?:..){128,}?[\0-\x7f]{2}|.*", re.DOTALL)


def encoding_of(stream: IO[bytes]) -> str:
    """Return the codec of a stream that can seek, and leave the stream at its start.

    The library says which encodings fit. Its ranking by messiness takes some valid UTF-8 for
    Windows-1252 and short tables for UTF-16, so that decides only UTF-16's byte order.
    """
    from charset_normalizer import from_bytes  # noqa: PLC0415 - workers read no files

    matches = from_bytes(
        _sample(stream),
        steps=1,
        chunk_size=_WEIGHED_BYTES,
        threshold=inf,
        cp_isolation=list(_CODECS),
        preemptive_behaviour=False,  # a cell may well say "encoding"
    )
    # It files a match under another whose text has the same hash, as UTF-16 and Latin-1 can.
    found = (each for match in matches for each in (match, *match.submatch))
    return _CODECS[min(found, key=_rank).encoding]


def decode(data: bytes) -> str:
    """Return a file's text, or that of its first bytes, with no byte order mark."""
    return data.decode(encoding_of(io.BytesIO(data)), "replace")


@contextmanager
def open_text(stream: IO[bytes], encoding: str) -> Iterator[IO[str]]:
    """Read a stream as text whose lines all end in a line feed, and leave the stream open."""
    text = io.TextIOWrapper(stream, encoding, "replace")
    try:
        yield text
    finally:
        text.detach()


def _rank(match: Any) -> tuple[bool, int]:
    """Prefer UTF-8, then Windows-1252, unless they give the zeros of UTF-16 with no mark."""
    start = str(match)[:_WEIGHED_BYTES]
    return 3 * start.count("\0") > len(start), _PREFERRED.get(match.encoding, 2)


def _sample(stream: IO[bytes]) -> bytes:
    """Return a few hundred bytes from where the encodings first differ, however far in that is."""
    start = stream.seek(0)
    while (block := stream.read(_BLOCK_BYTES)) and block.isascii():
        start += len(block)
    found = _NOT_ASCII.search(block)
    stream.seek(max(0, start + found.start() - _WEIGHED_BYTES) // 2 * 2 if found else 0)
    sample = _WHOLE_CHARACTERS.match(stream.read(_BLOCK_BYTES))
    stream.seek(0)
    assert sample is not None
    return sample[0]
