"""A table with named columns and a record in each row, which is taken whole or not at all."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property
from itertools import chain
from typing import TypeVar, cast
from unicodedata import normalize

from adapters.tables import headers
from adapters.tables.findings import (
    REFUSED_WHOLE,
    CellError,
    Findings,
    quote,
    refusal,
    refuse_faults,
)
from adapters.tables.numbers import (
    AmbiguousNumberError,
    decimal_mark,
    is_number,
    parse_number,
    require_result,
)
from adapters.tables.options import ReadOptions
from adapters.tables.table import Row, open_table, trim
from gateway.core.messages import Message

T = TypeVar("T")
Parse = Callable[[str], T]  # raises CellError

_LARGEST = 10**12
_YES = headers.vocabulary("yes y true 1 si s verdadero")
_NO = headers.vocabulary("no n false 0 falso")
_REMARKS = headers.vocabulary(
    "note notes comment comments remarks address contact email phone nota notas comentario "
    "comentarios observaciones direccion contacto correo telefono"
)


@dataclass(frozen=True)
class Form:
    """The columns of one kind of table. Each has a name, and other headers that mean the same."""

    example: str  # of a header
    required: tuple[str, ...]
    texts: Mapping[str, str] = field(default_factory=dict)  # those headers, parted by |
    numbers: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> dict[str, str]:
        """Map the key of each accepted header to its column's name."""
        return {
            headers.key(header): name
            for name, others in {**self.texts, **self.numbers}.items()
            for header in (name, *filter(None, others.split("|")))
        }

    def score(self, cells: list[str]) -> int:
        return sum(headers.key(cell) in self.names for cell in cells)


class Records:
    """A table read column by column. A bad cell is None until `refuse_bad_rows` is called."""

    def __init__(self, data: bytes, form: Form, options: ReadOptions) -> None:
        self.table = open_table(data, form.score, form.example, options.sheet)
        self.findings = Findings({"format": "table", **self.table.how})
        self.options = options
        self._form = form
        self._at = self._find_columns()
        rows = self._data_rows()
        if not rows:
            self.refuse_bad_rows()
            raise refusal("empty_file.only_header")
        self.lines = [line for line, _ in rows]
        self._columns = list(zip(*(cells for _, cells in rows), strict=False))
        self.mark = self.findings.how["decimal"] = options.decimal or self._decimal_mark()

    def has(self, name: str) -> bool:
        return name in self._at

    def column(self, name: str) -> int:
        return self._at[name]

    def cells(self, column: int) -> Sequence[str]:
        return self._columns[column]

    def optional(self, name: str, parse: Parse[T]) -> list[T | None]:
        """Read a column that may be left out, or have blanks."""
        if not self.has(name):
            return [None] * len(self.lines)
        texts, values, faults = self.cells(self._at[name]), dict[str, T](), {}
        for text in filter(None, dict.fromkeys(texts)):
            try:
                values[text] = parse(require_result(text))
            except CellError as error:
                faults[text] = Message("files.in_column", name=name, error=error.message)
        for line, text in zip(self.lines, texts, strict=True) if faults else ():
            if text in faults:
                self.findings.set_aside(line, faults[text], name)
        return list(map(values.get, texts))

    def required(self, name: str, parse: Parse[T]) -> list[T]:
        self.require_column(name)
        for line, text in zip(self.lines, self.cells(self._at[name]), strict=True):
            if not text:
                self.findings.set_aside(line, "files.cell_blank", column=name, name=name)
        return cast("list[T]", self.optional(name, parse))

    def number(
        self,
        least: int = 0,
        most: int = _LARGEST,
        *,
        above: bool = False,
        places: int | None = None,
    ) -> Parse[Decimal]:
        """Return a reader of numbers from `least`, or from just above it."""

        def parse(text: str) -> Decimal:
            value = parse_number(text, self.mark)
            if value < least or (above and value == least):
                code = "files.not_above" if above else "files.below"
                raise CellError(code, text=quote(text), least=least)
            if value > most:
                raise CellError("files.over", text=quote(text), most=most)
            if places is not None and value.scaleb(places) % 1:
                code = "files.too_many_decimals" if places else "files.has_decimals"
                raise CellError(code, text=quote(text), places=places)
            return value

        return parse

    def whole(self, least: int, most: int) -> Parse[int]:
        number = self.number(least, most, places=0)
        return lambda text: int(number(text))

    def require_column(self, name: str, why: Message | None = None) -> None:
        if not self.has(name):
            advice = why or Message("files.header_like", example=self._form.example)
            raise self.table.refusal("missing_column", name=name, advice=advice)

    def require_unique(
        self, keys: Iterable[Hashable], what: Callable[[int], Message | str]
    ) -> None:
        """Set aside rows that repeat a key. `what` names the key of a row, by its index."""
        first: dict[Hashable, int] = {}
        for at, (line, key) in enumerate(zip(self.lines, keys, strict=True)):
            if key is not None and first.setdefault(key, line) != line:
                self.findings.set_aside(line, "files.key_repeated", what=what(at), first=first[key])

    def require_agreement(
        self,
        keys: Iterable[str | None],
        name: str,
        values: Iterable[object],
        *,
        label: Message | None = None,
        why: Message | None = None,
    ) -> None:
        """Set aside rows that share a key and differ in `name`, which `label` may put in words."""
        first: dict[str, tuple[object, int]] = {}
        for line, key, value in zip(self.lines, keys, values, strict=True):
            if key is not None and first.setdefault(key, (value, line))[0] != value:
                said = Message(
                    "files.disagrees", name=label or name, first=first[key][1], key=quote(key)
                )
                self.findings.set_aside(line, Message.join([said, why]), name)

    def require_one_spelling(self, names: Sequence[str | None]) -> None:
        """Set aside other spellings of a name, which would split its group of rows unseen."""
        first: dict[str, tuple[str, int]] = {}
        distinct = {text for text in set(names) if text is not None}
        if len(set(map(_spelling, distinct))) == len(distinct):
            return
        for line, text in zip(self.lines, names, strict=True):
            if text is not None:
                spelt, at = first.setdefault(_spelling(text), (text, line))
                if spelt != text:
                    self.findings.set_aside(
                        line, "files.two_spellings", text=quote(text), spelt=quote(spelt), first=at
                    )

    def require_understood(self, *optional: str) -> None:
        """Refuse an unknown column that may be one of `optional`, which bear on the result.

        Otherwise a rule would be dropped for no better reason than how its column is headed.
        """
        absent = [name for name in optional if not self.has(name)]
        may_be_text = any(name in self._form.texts for name in absent)
        is_hourly = "hour" in self._form.texts
        for at, header in enumerate(self.table.header) if absent else ():
            if at in self._at.values() or header.startswith("#") or headers.has(header, _REMARKS):
                continue
            if is_hourly and (headers.has(header, headers.TIME) or headers.unit_of(header)):
                continue
            if any(
                text and (may_be_text or is_number(text.rstrip("% "))) for text in self.cells(at)
            ):
                column = quote(header) if header else Message("files.column_number", number=at + 1)
                raise self.table.refusal("unknown_column.may_be_one", column=column, absent=absent)

    def refuse_bad_rows(self) -> None:
        refuse_faults("bad_rows", REFUSED_WHOLE, self.findings.bad_rows)

    def _find_columns(self) -> dict[str, int]:
        """Find the form's columns. Others are ignored, unless one looks like a mistyped name."""
        form, found = self._form, dict[str, int]()
        for at, header in enumerate(self.table.header):
            name = None if header.startswith("#") and at else form.names.get(headers.key(header))
            if name and found.setdefault(name, at) != at:
                raise self.table.refusal("unknown_column.repeated", header=quote(header), name=name)
        missing = [key for key, name in form.names.items() if name not in found]
        for header in (h for at, h in enumerate(self.table.header) if at not in found.values()):
            like = get_close_matches(headers.key(header), missing, n=1, cutoff=0.8)
            if like and not header.startswith("#"):
                name = form.names[like[0]]
                raise self.table.refusal("unknown_column.mistyped", header=quote(header), like=name)
        self._at = found
        for name in form.required:
            self.require_column(name)
        return found

    def _data_rows(self) -> list[Row]:
        table, width = self.table, len(self.table.header)
        rows, remarks = list[Row](), []
        for line, raw in table.rows():
            cells = list(map(trim, raw))
            if self._is_remark(cells):
                remarks.append(line)
            elif len(cells) > width and table.overflows(cells):
                self.findings.set_aside(line, table.overflow_message())
            else:
                rows.append((line, cells + [""] * (width - len(cells))))
        if rows and headers.key(next(filter(None, rows[-1][1]))) in headers.TOTAL:
            remarks.append(rows.pop()[0])
        self.findings.warn_of_remarks(remarks)
        return rows

    def _is_remark(self, cells: list[str]) -> bool:
        if cells[0][:1].isalnum() and cells[-1] and len(cells) > 1:
            return cells == self.table.header
        texts = [text for text in cells if text]
        is_numbered = texts[0][:1] == "#" and texts[0][1:2].isdigit()  # an id, such as #7
        return texts == self.table.header or (headers.is_note(texts) and not is_numbered)

    def _decimal_mark(self) -> str:
        columns = [self.cells(at) for name, at in self._at.items() if name in self._form.numbers]
        distinct = dict.fromkeys(chain.from_iterable(zip(*columns, strict=True)))
        with suppress(AmbiguousNumberError):
            return decimal_mark(distinct)
        is_plain = self.table.separator == "," and set(self._at) <= set(self.table.header)
        try:
            for texts in map(dict.fromkeys, columns) if is_plain else [distinct]:
                decimal_mark(texts, is_plain=is_plain)
        except AmbiguousNumberError as doubt:
            rows = zip(self.lines, zip(*columns, strict=True), strict=True)
            raise doubt.refusal(next(n for n, cells in rows if doubt.text in cells)) from None
        return "point"


def name(text: str) -> str:
    """Read a name: any text that can be shown on one line."""
    if not text.isprintable() and not (text := " ".join(text.split())).isprintable():
        raise CellError("files.control_character", text=quote(text))
    return normalize("NFC", text)


def yes_or_no(text: str) -> bool:
    if (word := headers.key(text)) not in _YES | _NO:
        raise CellError("files.not_yes_or_no", text=quote(text))
    return word in _YES


def _spelling(text: str) -> str:
    return normalize("NFKC", text).casefold().rstrip(".")
