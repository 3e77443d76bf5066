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
from adapters.tables.findings import Findings, on_lines, quote, refusal, refusal_by_line
from adapters.tables.numbers import (
    NO_RESULT,
    NO_RESULT_DETAIL,
    AmbiguousNumberError,
    decimal_mark,
    is_number,
    parse_number,
)
from adapters.tables.options import ReadOptions
from adapters.tables.table import Row, open_table, trim

T = TypeVar("T")
Parse = Callable[[str], T]  # raises ValueError, with a sentence that says why

_LARGEST = 10**12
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
        """By the key of a header."""
        return {
            headers.key(header): name
            for name, others in {**self.texts, **self.numbers}.items()
            for header in (name, *filter(None, others.split("|")))
        }

    def score(self, cells: list[str]) -> int:
        return sum(headers.key(cell) in self.names for cell in cells)


class Records:
    """Read each column, and then call `require_sound`: until then a bad cell is a None."""

    def __init__(self, data: bytes, form: Form, options: ReadOptions) -> None:
        self.table = open_table(data, form.score, form.example, options.sheet)
        self.findings = Findings({"format": "table", **self.table.how})
        self.options = options
        self._form = form
        self._at = self._find_columns()
        rows = self._data_rows()
        if not rows:
            self.require_sound()
            raise refusal("empty_file", "The file has a header but no rows below it.")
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
                values[text] = parse(_with_result(text))
            except ValueError as error:
                faults[text] = f"In {name}, {error}"
        for line, text in zip(self.lines, texts, strict=True) if faults else ():
            if text in faults:
                self.findings.set_aside(line, faults[text], name)
        return list(map(values.get, texts))

    def required(self, name: str, parse: Parse[T]) -> list[T]:
        self.require_column(name)
        for line, text in zip(self.lines, self.cells(self._at[name]), strict=True):
            if not text:
                self.findings.set_aside(line, f"{name} is blank. Give it a value.", name)
        return cast("list[T]", self.optional(name, parse))

    def number(
        self,
        least: int = 0,
        most: int = _LARGEST,
        *,
        above: bool = False,
        places: int | None = None,
    ) -> Parse[Decimal]:
        """Give a reader of numbers from `least`, or from just above it."""

        def parse(text: str) -> Decimal:
            value = parse_number(text, self.mark)
            if value < least or (above and value == least):
                bound = "is not above" if above else "is below"
                raise ValueError(f"{quote(text)} {bound} {least:,}.")
            if value > most:
                raise ValueError(f"{quote(text)} is over {most:,}.")
            if places is not None and value.scaleb(places) % 1:
                excess = f"over {places} decimals" if places else "decimals"
                raise ValueError(f"{quote(text)} has {excess}. Round it.")
            return value

        return parse

    def whole(self, least: int, most: int) -> Parse[int]:
        number = self.number(least, most, places=0)
        return lambda text: int(number(text))

    def require_column(self, name: str, why: str = "") -> None:
        if not self.has(name):
            advice = why or f"The header should be like {self._form.example}."
            detail = f"The column {name} is missing. {advice}"
            raise refusal("missing_column", detail, line=self.table.header_line)

    def require_unique(self, keys: Iterable[Hashable], what: Callable[[int], str]) -> None:
        """`what` names the key of a row, by its index."""
        first: dict[Hashable, int] = {}
        for at, (line, key) in enumerate(zip(self.lines, keys, strict=True)):
            if key is not None and first.setdefault(key, line) != line:
                detail = f"{what(at)} is also on line {first[key]}. Give it only once."
                self.findings.set_aside(line, detail)

    def require_agreement(
        self, keys: Iterable[str | None], name: str, values: Iterable[object], why: str = ""
    ) -> None:
        """Rows with one key must say the same in a column."""
        first: dict[str, tuple[object, int]] = {}
        for line, key, value in zip(self.lines, keys, values, strict=True):
            if key is not None and first.setdefault(key, (value, line))[0] != value:
                detail = f"{quote(key)} has another {name} on line {first[key][1]}. Give one."
                self.findings.set_aside(line, f"{detail} {why}".rstrip(), name)

    def require_one_spelling(self, names: Sequence[str | None]) -> None:
        """Rows are grouped by these, so a slip of the pen would split a group unseen."""
        first: dict[str, tuple[str, int]] = {}
        if len({_spelling(text) for text in set(names) if text is not None}) == len(
            set(names) - {None}
        ):
            return
        for line, text in zip(self.lines, names, strict=True):
            if text is not None:
                spelt, at = first.setdefault(_spelling(text), (text, line))
                if spelt != text:
                    detail = f"{quote(text)} is {quote(spelt)} on line {at}. Spell both alike."
                    self.findings.set_aside(line, detail)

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
                raise refusal(
                    "unknown_column",
                    f"The column {quote(header or f'number {at + 1}')} is unknown, and may stand "
                    f"for one that is missing: {', '.join(absent)}. Give it that name, or start "
                    "its header with # to leave it out.",
                    line=self.table.header_line,
                )

    def require_sound(self) -> None:
        if self.findings.bad_rows:
            raise refusal_by_line("bad_rows", "The file is refused whole.", self.findings.bad_rows)

    def _find_columns(self) -> dict[str, int]:
        """The user's own columns are ignored, unless one looks like a mistyped name."""
        form, line, found = self._form, self.table.header_line, dict[str, int]()
        for at, header in enumerate(self.table.header):
            name = None if header.startswith("#") and at else form.names.get(headers.key(header))
            if name and found.setdefault(name, at) != at:
                detail = f"The column {quote(header)} is repeated: another gives {name}."
                raise refusal("unknown_column", detail, line=line)
        missing = [key for key, name in form.names.items() if name not in found]
        for header in (h for at, h in enumerate(self.table.header) if at not in found.values()):
            like = get_close_matches(headers.key(header), missing, n=1, cutoff=0.8)
            if like and not header.startswith("#"):
                detail = f"The column {quote(header)} is unknown. Is it {form.names[like[0]]}?"
                raise refusal("unknown_column", f"{detail} If not, rename it.", line=line)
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
                self.findings.set_aside(line, table.overflow_detail())
            else:
                rows.append((line, cells + [""] * (width - len(cells))))
        if rows and headers.key(next(filter(None, rows[-1][1]))) in headers.TOTAL:
            remarks.append(rows.pop()[0])
        if remarks:
            self.findings.warn(f"Totals, notes or headers were left out: {on_lines(remarks)}.")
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
    """Any text that can be shown on one line."""
    if not text.isprintable() and not (text := " ".join(text.split())).isprintable():
        raise ValueError(f"{quote(text)} has a control character.")
    return normalize("NFC", text)


def choice(meanings: Mapping[str, T], wanted: str) -> Parse[T]:
    """Give a reader of words, in any case. Each meaning's words are parted by |."""
    known = {word: value for words, value in meanings.items() for word in words.split("|")}

    def parse(text: str) -> T:
        if headers.key(text) not in known:
            raise ValueError(f"{quote(text)} is not {wanted}.")
        return known[headers.key(text)]

    return parse


yes_or_no = choice({"yes|y|true|1|si|s|verdadero": True, "no|n|false|0|falso": False}, "yes or no")


def _spelling(text: str) -> str:
    return normalize("NFKC", text).casefold().rstrip(".")


def _with_result(text: str) -> str:
    if text == NO_RESULT:
        raise ValueError(NO_RESULT_DETAIL)
    return text
