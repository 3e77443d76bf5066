"""What a reader has to say about a file: how it read it, its doubts, and its refusals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message

MAX_BAD_ROWS = 100_000  # in one file
MAX_FAULTS = 100  # in one error
MAX_LISTED = 5  # lines or names in one sentence
MAX_QUOTED = 40  # characters of a cell

NO_USABLE_ROW = Message("files.no_usable_row")
REFUSED_WHOLE = Message("files.refused_whole")

# The read option that settles every refusal of each kind.
_SETTLED_BY = {
    "ambiguous_hour": "repeated_hour",
    "ambiguous_interval": "interval_minutes",
    "ambiguous_label": "label",
    "cumulative_values": "cumulative",
    "cups_not_in_file": "cups",
    "no_cups": "cups",
    "several_cups": "cups",
    "several_series": "series",
    "unknown_series": "series",
    "unknown_sheet": "sheet",
}

How = dict[str, str | int | None]


class CellError(ValueError):
    """A cell or a row that cannot be read. Whoever knows its line sets it aside."""

    def __init__(self, code: str, /, **arguments: object) -> None:
        self.message = Message(code, **arguments)
        super().__init__(self.message)


@dataclass(slots=True)
class Findings:
    """What each step of reading a file has found so far."""

    how: How = field(default_factory=dict)
    warnings: list[Message] = field(default_factory=list)
    bad_rows: list[Fault] = field(default_factory=list)
    broken: set[int] = field(default_factory=set)  # lines that were set aside whole
    _warned: set[Message] = field(default_factory=set)  # an archive may give thousands

    def warn(self, code: str | Message, /, **arguments: object) -> None:
        if (warning := _message(code, arguments)) not in self._warned:
            self._warned.add(warning)
            self.warnings.append(warning)

    def set_aside(
        self, line: int, code: str | Message, /, column: str | None = None, **arguments: object
    ) -> None:
        """Record a bad row, with a ready message or with a message's code and arguments."""
        if line not in self.broken:
            self.bad_rows.append(Fault(_message(code, arguments), field=column, line=line))
            limit_bad_rows(self.bad_rows)

    def set_aside_whole(self, line: int, code: str | Message, /, **arguments: object) -> None:
        """Set aside a row whose time is still to be read. Nothing more is said of it."""
        self.set_aside(line, code, None, **arguments)
        self.broken.add(line)

    def warn_of_remarks(self, lines: Sequence[int]) -> None:
        if lines:
            self.warn("files.remarks_left_out", lines=on_lines(lines))

    def nothing_usable(self, code: str, /, **arguments: object) -> InvalidError:
        """Return the refusal of a file that gave no reading: its bad rows, or else this cause."""
        refuse_faults("no_readings", NO_USABLE_ROW, self.bad_rows)
        return refusal(code, Message(code, **arguments))


def limit_bad_rows(bad_rows: Sequence[Fault]) -> None:
    if len(bad_rows) > MAX_BAD_ROWS:
        summary = Message("files.too_many_bad_rows", most=MAX_BAD_ROWS)
        refuse_faults("too_many_bad_rows", summary, bad_rows)


def refusal(
    code: str,
    message: Message | None = None,
    /,
    *,
    line: int | None = None,
    option: str | None = None,
    **arguments: object,
) -> InvalidError:
    """Return the refusal of a file for one cause. `option` is the read option that settles it."""
    option = option or _SETTLED_BY.get(code.partition(".")[0])
    fault = Fault(message or Message(code, **arguments), field=option, line=line)
    facts = {"option": option} if option else {}
    return InvalidError(code, describe(fault), faults=[fault], facts=facts)


def refuse_faults(code: str, summary: Message, faults: Iterable[Fault]) -> None:
    """Refuse a file if its rows have any fault. The message gives the first, and `faults` more."""
    if found := by_line(faults):
        more = Message("files.faults_in_all", count=len(found)) if len(found) > 1 else None
        message = Message.join([summary, describe(found[0]), more])
        raise InvalidError(code, message, faults=found[:MAX_FAULTS])


def reworded(
    error: InvalidError, message: Message, faults: Sequence[Fault] | None = None
) -> InvalidError:
    """Return the same error with another message, such as one that names its file."""
    return type(error)(error.code, message, faults=faults or error.faults, facts=error.facts)


def in_file(name: str, message: Message) -> Message:
    """Say which file of an archive a message is about. `name` is already quoted."""
    return Message("files.in_file", name=name, message=message)


def by_line(faults: Iterable[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda fault: fault.line or 0)


def describe(fault: Fault) -> Message:
    """Return a fault's message, led by its line if it has one."""
    message: Message = fault.detail
    return Message("files.on_line", line=fault.line, message=message) if fault.line else message


def quote(cell: str) -> str:
    """Show a file's text in a message: short, and with control characters escaped."""
    return repr(cell if len(cell) <= MAX_QUOTED else cell[:MAX_QUOTED] + "...")


def listed(items: Sequence[object]) -> Message:
    """List the first few items, and count the rest."""
    shown, more = items[:MAX_LISTED], len(items) - MAX_LISTED
    if more > 0:
        return Message("files.list_and_more", shown=shown, more=more)
    return Message("files.list", shown=shown)


def quoted_list(cells: Iterable[str | None]) -> Message:
    return listed([quote(cell or "") for cell in cells])


def on_lines(lines: Iterable[int]) -> Message:
    ordered = sorted(lines)
    return Message("files.lines", lines=listed(ordered), count=len(ordered))


def _message(code: str | Message, arguments: dict[str, object]) -> Message:
    return code if isinstance(code, Message) else Message(code, **arguments)
