"""What a reader has to say about a file: how it read it, its doubts, and its refusals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gateway.core.errors import Fault, InvalidError

MAX_BAD_ROWS = 100_000  # in one file
MAX_FAULTS = 100  # in one error
MAX_LISTED = 5  # lines or names in one sentence
MAX_QUOTED = 40  # characters of a cell

How = dict[str, str | int | None]


@dataclass(slots=True)
class Findings:
    """Filled in by each step of a reading."""

    how: How = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    bad_rows: list[Fault] = field(default_factory=list)
    broken: set[int] = field(default_factory=set)  # lines that were set aside whole

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def set_aside(self, line: int, detail: str, column: str | None = None) -> None:
        if line not in self.broken:
            self.bad_rows.append(Fault(detail, field=column, line=line))
            require_few(self.bad_rows)

    def set_aside_whole(self, line: int, detail: str) -> None:
        """Set aside a row whose time is still to be read. Nothing more is said of it."""
        self.set_aside(line, detail)
        self.broken.add(line)


def require_few(bad_rows: Sequence[Fault]) -> None:
    if len(bad_rows) > MAX_BAD_ROWS:
        summary = f"Over {MAX_BAD_ROWS:,} rows are bad, so the rest was not read."
        raise refusal_by_line("too_many_bad_rows", summary, bad_rows)


def refusal(
    code: str, detail: str, *, line: int | None = None, option: str | None = None
) -> InvalidError:
    """Refuse a file for one cause. `option` is the read option that would settle it."""
    fault = Fault(detail, field=option, line=line)
    facts = {"option": option} if option else {}
    return InvalidError(code, describe(fault), faults=[fault], **facts)


def refusal_by_line(code: str, summary: str, faults: Iterable[Fault]) -> InvalidError:
    """Refuse a file for its rows. The message gives the first, and `faults` many more."""
    found = by_line(faults)
    more = f" There are {len(found):,} faults in all." if len(found) > 1 else ""
    return InvalidError(code, f"{summary} {describe(found[0])}{more}", faults=found[:MAX_FAULTS])


def by_line(faults: Iterable[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda fault: fault.line or 0)


def describe(fault: Fault) -> str:
    return f"Line {fault.line}: {fault.detail}" if fault.line else fault.detail


def quote(cell: str) -> str:
    """Show a file's text in a message: short, and with control characters escaped."""
    return repr(cell if len(cell) <= MAX_QUOTED else cell[:MAX_QUOTED] + "...")


def listed(items: Sequence[object]) -> str:
    shown = ", ".join(map(str, items[:MAX_LISTED]))
    return shown if len(items) <= MAX_LISTED else f"{shown} and {len(items) - MAX_LISTED:,} more"


def on_lines(lines: Iterable[int]) -> str:
    ordered = sorted(lines)
    return f"line{'s' if len(ordered) > 1 else ''} {listed(ordered)}"
