"""REE's files of K, alone or among the others of a `liquicomun` archive."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

from adapters.files import k_rows
from adapters.files.k_rows import K, Row
from adapters.tables import archives
from adapters.tables.findings import (
    Findings,
    How,
    by_line,
    in_file,
    listed,
    quote,
    refusal,
    refuse_faults,
    reworded,
)
from adapters.tables.table import trim
from adapters.text import decode
from gateway.core.errors import Fault, InvalidError, TooLargeError
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST, MADRID, QUARTER, Period, madrid

MAX_BYTES = 2 * archives.MIB  # of one K file; a year of quarter-hours is under half of it
MAX_FILES = 100

_TITLE = re.compile(r"""(?im)^["' ]*(K(?:estimado|real|estimqh|realqh))["' ]*(?:[;,\t|]|$)""")
_TITLE_BYTES = 1024  # how far down it may be
_ISSUE_LINE = re.compile(r"""["' ]*[0-9]{4}["' ]*([;,\t|])""")
_DATES_IN_NAME = re.compile(r"_([0-9]{4})([0-9]{2})[0-9]{2}_\1\2[0-9]{2}(?![0-9])[^/]*$")
_MONTH = re.compile(r"([0-9]{4})-([0-9]{2})")
_SUGGESTED_MONTHS = 24  # before a file's issue


@dataclass(frozen=True, slots=True)
class Issue:
    """One file of K, as REE issued it."""

    name: str
    estimated: bool
    quarter_hourly: bool
    issued_at: datetime
    k: K

    @property
    def rank(self) -> tuple[bool, date, bool, datetime]:
        """Rank real before estimated, then the later day of issue, then the finer."""
        day = self.issued_at.astimezone(MADRID).date()
        return not self.estimated, day, self.quarter_hourly, self.issued_at


@dataclass(frozen=True, slots=True)
class KFile:
    issues: list[Issue]  # best first; each keeps only the quarter-hours that no better one has
    how: How
    warnings: list[Message]
    bad_rows: list[Fault]

    @property
    def k(self) -> K:
        return dict(sorted(pair for issue in self.issues for pair in issue.k.items()))


def read_k(data: bytes, month: str | None = None, name: str = "") -> KFile:
    """Read REE's K. An hourly file holds no month: that comes from its name, or else `month`."""
    given = _parse_month(month) if month else None
    findings = Findings()
    issues: list[Issue] = []
    for member in archives.members(data):
        if _TITLE.search(_text(member.head[:_TITLE_BYTES])):
            content = member.stream.read(MAX_BYTES + 1)
            if len(content) > MAX_BYTES or len(issues) == MAX_FILES:
                raise TooLargeError(
                    "file_too_large.k_files", files=MAX_FILES, mib=MAX_BYTES // archives.MIB
                )
            issues.append(_read_member(_text(content), member.name, name, given, findings))
    if not issues:
        raise refusal("no_k_file")
    used = _best(issues, findings)
    how: How = {
        "format": "ree_k",
        "files": str(listed([issue.name for issue in used])),
        "issued_at": madrid(used[0].issued_at),
        "interval_minutes": 15 if used[0].quarter_hourly else 60,
    }
    file = KFile(used, how, findings.warnings, findings.bad_rows)
    _warn_of_holes(file.k, findings)
    return file


def _read_member(
    text: str, member: str, name: str, month: date | None, findings: Findings
) -> Issue:
    """Read one K file. What is said of a file in an archive names it."""

    def named(message: Message) -> Message:
        return in_file(repr(member.rpartition("/")[2][:80]), message) if member else message

    own = Findings()
    try:
        issue = _read_issue(text, member or name, month, own)
    except InvalidError as error:
        raise reworded(error, named(error.message)) from None
    findings.warnings += map(named, own.warnings)
    findings.bad_rows += [replace(f, detail=named(f.detail)) for f in by_line(own.bad_rows)]
    return issue


def _read_issue(text: str, name: str, month: date | None, findings: Findings) -> Issue:
    lines = text.split("\n")
    title_line, title = next(
        (n, match[1].capitalize())
        for n, line in enumerate(lines, 1)
        if (match := _TITLE.match(line))
    )
    rows = _rows(lines, title_line)
    issued_at = _issue_time(rows.pop(0))
    rows = _until_end_mark(rows, findings, is_cut=text[-1] not in ";\n")
    if not rows:
        raise refusal("empty_file.no_k")
    quarter_hourly = title.endswith("qh")
    if quarter_hourly:
        k = k_rows.read_quarter_hourly(rows, findings)
    else:
        k = k_rows.read_hourly(rows, _month(rows, name, month, issued_at), findings)
    if not k:
        refuse_faults("bad_rows", Message("files.k_unreadable"), findings.bad_rows)
    if month and any(at.astimezone(MADRID).date().replace(day=1) != month for at in k):
        raise refusal("wrong_month.k_outside", month=month, option="month")
    shown = "".join(filter(str.isprintable, name.rpartition("/")[2]))[:80] or title
    return Issue(shown, title.startswith("Kestim"), quarter_hourly, issued_at, k)


def _text(data: bytes) -> str:
    return re.sub(r"\r*\n|\r", "\n", decode(data))


def _rows(lines: Sequence[str], title_line: int) -> list[Row]:
    """Return the rows below the title. The first, the time of issue, shows the separator."""
    below = list(enumerate(lines, 1))[title_line:]
    first, text = next((pair for pair in below if pair[1].strip(' ;,\t|"')), (title_line + 1, ""))
    if not (match := _ISSUE_LINE.match(text)):
        raise _no_issue_time(first)
    rows = []
    for line, text in below:
        try:
            (cells,) = csv.reader([text], delimiter=match[1], skipinitialspace=True)
        except csv.Error:
            cells = [text]  # and so a bad row
        cells = [trim(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows


def _issue_time(row: Row) -> datetime:
    line, cells = row
    with suppress(ValueError, OverflowError):
        year, month, day, hour, minute, second = map(int, cells)
        issued_at = datetime(year, month, day, hour, minute, second, tzinfo=MADRID)
        if EARLIEST <= issued_at < LATEST:
            return issued_at.astimezone(UTC)
    raise _no_issue_time(line)


def _no_issue_time(line: int) -> InvalidError:
    return refusal("unreadable_file.k_issue_time", line=line)


def _until_end_mark(rows: list[Row], findings: Findings, *, is_cut: bool) -> list[Row]:
    end = next((at for at, (_, cells) in enumerate(rows) if cells == ["*"]), None)
    if end is not None:
        for line, _ in rows[end + 1 :]:
            findings.set_aside(line, "files.k_row_after_end")
        return rows[:end]
    findings.warn("files.k_no_end_mark")
    if is_cut and rows:
        findings.set_aside(rows.pop()[0], "files.k_row_cut")
    return rows


def _month(rows: Sequence[Row], name: str, given: date | None, issued_at: datetime) -> date:
    """Return an hourly file's month. Weekdays recur, so they only ever rule one out."""
    named = _DATES_IN_NAME.search(name)
    month = (named and _as_month(named[1], named[2])) or given
    if month and _fits(rows, month):
        return month
    latest = issued_at.year * 12 + issued_at.month  # an estimate may precede its month
    recent = (date(n // 12, n % 12 + 1, 1) for n in range(latest, latest - _SUGGESTED_MONTHS, -1))
    likely = [f"{each:%Y-%m}" for each in recent if _fits(rows, each)]
    hint = Message("files.k_weekdays_fit", likely=listed(likely)) if likely else None
    if month:
        message = Message.join([Message("files.k_other_month", month=month), hint])
        raise refusal("wrong_month", message, option=None if named else "month")
    message = Message.join([Message("files.k_no_month"), hint, Message("files.k_set_month")])
    raise refusal("unknown_month", message, option="month")


def _fits(rows: Sequence[Row], month: date) -> bool:
    labels = [cells[0] for _, cells in rows if k_rows.DAY_LABEL.fullmatch(cells[0])]
    fitting = 0
    for label in labels:
        with suppress(ValueError):
            k_rows.day_of(label, month)
            fitting += 1
    return 2 * fitting >= len(labels)


def _as_month(year: str, month: str) -> date | None:
    is_real = EARLIEST.year <= int(year) < LATEST.year and 1 <= int(month) <= 12
    return date(int(year), int(month), 1) if is_real else None


def _parse_month(text: str) -> date:
    if (match := _MONTH.fullmatch(text.strip())) and (month := _as_month(match[1], match[2])):
        return month
    raise refusal("bad_option.month", text=quote(text), option="month")


def _best(issues: list[Issue], findings: Findings) -> list[Issue]:
    taken: set[datetime] = set()
    used, unused = [], []
    for issue in sorted(issues, key=lambda issue: issue.rank, reverse=True):
        if k := {start: value for start, value in issue.k.items() if start not in taken}:
            used.append(replace(issue, k=k))
            taken.update(k)
        else:
            unused.append(issue.name)
    if unused:
        findings.warn("files.k_superseded", unused=listed(unused))
    return used


def _warn_of_holes(k: K, findings: Findings) -> None:
    span = Period(min(k), max(k) + QUARTER)
    if holes := span.length // QUARTER - len(k):
        findings.warn("files.k_holes", holes=holes, span=span)
