"""Columns of text that take a few bytes a row, where a list of strings would take sixty."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from adapters.tables.table import trim

_END = b"\xff"  # which UTF-8 never holds
_REMEMBERED = 1 << 16


class TextCodes(dict[str, int]):
    """Numbers the distinct cells of a column, and trims each once."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def __missing__(self, cell: str) -> int:
        code = self[cell] = len(self.texts)
        self.texts.append(trim(cell))
        return code


@dataclass(slots=True)
class CodedColumn:
    """Texts that recur, such as times: each is its place in a list that many columns share."""

    texts: list[str]
    codes: "array[int]" = field(default_factory=lambda: array("I"))

    def __iter__(self) -> Iterator[str]:
        return map(self.texts.__getitem__, self.codes)


@dataclass(slots=True)
class PackedColumn:
    """Texts that may all differ, such as figures."""

    data: bytearray = field(default_factory=bytearray)

    def __iter__(self) -> Iterator[str]:
        texts = bytes(self.data).split(_END)[:-1]
        return iter([text.decode("utf-8", "surrogatepass") for text in texts])

    def extend(self, texts: Iterable[str]) -> None:
        self.data += b"".join([text.encode("utf-8", "surrogatepass") + _END for text in texts])


def without_repeats(texts: Iterable[str]) -> Iterator[str]:
    """Leave out repeats, as far as a bounded memory of the texts can tell them."""
    seen: set[str] = set()
    for text in texts:
        if text not in seen:
            if len(seen) < _REMEMBERED:
                seen.add(text)
            yield text
