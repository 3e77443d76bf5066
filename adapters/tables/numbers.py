"""Numbers as people write them, read exactly."""

import re
from collections.abc import Iterable
from decimal import Decimal

from adapters.tables.findings import CellError, quote, refusal
from gateway.core.errors import InvalidError

# A workbook's numbers are written with this mark. It is decimal whichever mark the text cells
# beside them use, and says nothing about those.
CELL_POINT = "\u00b7"
NO_RESULT = "#FORMULA!"  # stands for a workbook's formula that was saved without its result


_MAX_DIGITS = 40
_MAX_EXPONENT = 30
_LIKE_SIZE = 3  # times another number
_SPACES = " \xa0\u202f\u2009'\u2019"
_PLAIN = re.compile(r"[0-9]{1,12}(?:\.[0-9]{1,12})?").fullmatch  # nearly every cell of a large file
_EITHER_MARK = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+|\d+{CELL_POINT}\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PLAIN = {
    "point": str.maketrans(CELL_POINT, ".", "," + _SPACES),
    "comma": str.maketrans("," + CELL_POINT, "..", "." + _SPACES),
}


class AmbiguousNumberError(CellError):
    """A number such as 1.234, in a column that does not show its decimal mark."""

    def __init__(self, text: str) -> None:
        whole, fraction = re.split(r"[.,]", text)
        arguments = {"digits": whole + fraction, "whole": whole, "thousandths": int(fraction)}
        super().__init__("files.ambiguous_number", text=quote(text), **arguments)
        self.text = text

    def refusal(self, line: int | None) -> InvalidError:
        doubt = self.message
        return refusal("ambiguous_decimal", doubt=doubt, line=line, option="decimal")


def require_result(text: str) -> str:
    """Return a cell's text, unless it stands for a formula that was saved without its result."""
    if text == NO_RESULT:
        raise CellError("files.formula_without_result")
    return text


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def decimal_mark(texts: Iterable[str], *, is_plain: bool = False) -> str:
    """Tell from a whole column whether its decimal mark is the `point` or the `comma`.

    The plain files have a decimal point, which settles a doubt unless the column's whole numbers
    tell against it: `775` fits `774.999`, but `990` beside `1.200` suggests grouped thousands.
    """
    votes = dict.fromkeys(_PATTERNS, 0)
    doubtful = ""  # the first
    has_comma, largest, largest_whole = False, 0.0, -1.0
    for text in texts:
        if _EITHER_MARK.fullmatch(text):
            doubtful = doubtful or text
            has_comma = has_comma or "," in text
            if is_plain and not has_comma:
                largest = max(largest, abs(float(text)))
        elif "." in text or "," in text:
            for mark, pattern in _PATTERNS.items():
                votes[mark] += bool(pattern.fullmatch(text))
        elif is_plain and text.isdecimal():
            largest_whole = max(largest_whole, float(text))
    if doubtful and bool(votes["point"]) == bool(votes["comma"]):
        fit_as_decimals = not has_comma and 0 != largest_whole <= largest * _LIKE_SIZE
        if is_plain and not votes["comma"] and fit_as_decimals:
            return "point"
        raise AmbiguousNumberError(doubtful)
    return max(votes, key=lambda mark: votes[mark])


def parse_number(text: str, mark: str) -> Decimal:
    """Read a finite number of a sensible size. Raises CellError saying why not."""
    if mark == "point" and _PLAIN(text):
        return Decimal(text)
    plain = text.replace("\u2212", "-")
    if not _PATTERNS[mark].fullmatch(plain):
        require_result(text)
        if is_number(plain):
            raise CellError(f"files.not_decimal_{mark}", text=quote(text))
        raise CellError("files.not_a_number", text=quote(text))
    if len(plain) <= _MAX_DIGITS and len(plain.lower().partition("e")[2]) <= len("+000"):
        number = Decimal(plain.translate(_TO_PLAIN[mark]))
        if abs(number.adjusted()) <= _MAX_EXPONENT:
            return number or abs(number)  # never -0
    raise CellError("files.number_out_of_range", text=quote(text))
