"""The time zone of a table's times that have no offset."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo

from adapters.tables import headers
from adapters.tables.findings import Findings, quote, refusal
from adapters.tables.options import ReadOptions
from gateway.core.periods import MADRID

# Headers write GMT+1 both for Madrid's clock and for a clock that never changes.
_WITH_OFFSET = re.compile(r"(utc|gmt) ?[+-] ?0?[1-9]", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d:\d\d")  # a title's own time, such as that of printing


def of_times(header: str, options: ReadOptions) -> tzinfo:
    return UTC if _says_utc(header) else options.zone or MADRID


def require_known(
    header: str, titles: Sequence[str], options: ReadOptions, findings: Findings
) -> None:
    """Refuse to assume Madrid's clock where the table mentions another, and otherwise say so."""
    if options.timezone or _says_utc(header):
        return
    for text in (header, *(title for title in titles if not _TIME_OF_DAY.search(title))):
        if headers.has(text, headers.UNIVERSAL_TIME):
            raise refusal("ambiguous_timezone", text=quote(text), option="timezone")
    findings.warn("files.read_as_madrid")


def _says_utc(header: str) -> bool:
    return headers.has(header, headers.UNIVERSAL_TIME) and not _WITH_OFFSET.search(header)
