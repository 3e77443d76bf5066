"""XML as a small tree with line numbers and no namespaces. Document types are refused."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from adapters.tables.findings import refusal
from adapters.text import encoding_of

_MAX_DEPTH = 32
_MAX_NODES = 1_000_000  # under one child of the root; a year of quarter-hours has a tenth
_BLOCK_CHARACTERS = 1 << 20


@dataclass(slots=True)
class Node:
    name: str
    line: int
    value: str  # its `v` attribute, or its text
    children: list["Node"] = field(default_factory=list)

    def all(self, *names: str) -> list["Node"]:
        return [child for child in self.children if child.name in names]

    def get(self, *names: str) -> str:
        """Return the value of the first child with one of these names, or the empty text."""
        return next((child.value for child in self.children if child.name in names), "")


def is_xml(data: bytes) -> bool:
    return data[:4096].decode(encoding_of(data), "replace").lstrip().startswith("<")


def walk(data: bytes, on_root: Callable[[Node], None], on_child: Callable[[Node], None]) -> None:
    """Hand over the root as it opens, then each of its children whole, keeping none."""
    with io.TextIOWrapper(io.BytesIO(data), encoding_of(data), "replace") as text:
        _Walker(on_root, on_child).parse(text)


class _Walker:
    def __init__(self, on_root: Callable[[Node], None], on_child: Callable[[Node], None]) -> None:
        self._on_root, self._on_child = on_root, on_child
        self._open: list[tuple[Node, list[str]]] = []
        self._nodes = self._lines_above = 0
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text

    def parse(self, text: IO[str]) -> None:
        head = text.read(_BLOCK_CHARACTERS)
        block = head.lstrip()  # XML allows nothing before its declaration, but editors do
        self._lines_above = head.count("\n", 0, len(head) - len(block))
        try:
            while block:
                self._parser.Parse(block, False)
                block = text.read(_BLOCK_CHARACTERS)
            self._parser.Parse("", True)
        except expat.ExpatError:
            raise refusal("unreadable_file.xml_damaged", line=self._line) from None

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_above

    def _refuse_doctype(self, *_: object) -> None:
        raise refusal("unreadable_file.xml_entities", line=self._line)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        node = Node(name.rpartition(":")[2], self._line, attributes.get("v", ""))
        if not self._open:
            self._on_root(node)
        self._open.append((node, []))
        self._nodes += 1
        if len(self._open) > _MAX_DEPTH or self._nodes > _MAX_NODES:
            raise refusal("unreadable_file.xml_nested", line=node.line)

    def _text(self, text: str) -> None:
        self._open[-1][1].append(text)

    def _end(self, _: str) -> None:
        node, texts = self._open.pop()
        node.value = (node.value or "".join(texts)).strip()
        if len(self._open) == 1:
            self._nodes = 0
            self._on_child(node)
        elif self._open:
            self._open[-1][0].children.append(node)
