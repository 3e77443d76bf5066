"""The code of a supply point, as files write it."""

import re
from collections.abc import Iterable

from adapters.tables.findings import Findings, listed, quote, quoted_list, refusal
from gateway.core.errors import InvalidError

_LENGTH = 20  # without the two characters that name a border point
_IN_TEXT = re.compile(r"ES\d{16}[A-Z]{2}", re.IGNORECASE)


def is_shaped(text: str) -> bool:
    """Say whether a cell has a CUPS's form, whatever its check letters."""
    return bool(re.fullmatch(r"[A-Z]{2}\d{16}[A-Z]{2}", normalise(text)))


def in_titles(titles: list[str]) -> str | None:
    """Return the CUPS that the rows above a table name, if they name just one."""
    found = {code.upper() for title in titles for code in _IN_TEXT.findall(title)}
    return found.pop() if len(found) == 1 else None


def normalise(text: str) -> str:
    return text.replace(" ", "").replace("-", "").upper()[:_LENGTH]


def not_in_file(wanted: str, held: Iterable[str | None]) -> InvalidError:
    return refusal("cups_not_in_file.meter_file", wanted=quote(wanted), held=quoted_list(held))


def warn_if_wrong(found: Iterable[str | None], findings: Findings) -> None:
    """Warn of invalid CUPS. They may be masked or made up, and their readings still of use."""
    if not (codes := list(filter(None, found))):
        return
    from stdnum.es import cups  # noqa: PLC0415 - slow to import, and many files name no CUPS

    if wrong := [quote(code) for code in codes if not (code.isascii() and cups.is_valid(code))]:
        findings.warn("files.invalid_cups", wrong=listed(wrong))
