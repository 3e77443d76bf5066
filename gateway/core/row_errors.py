"""Gathers what is wrong with any row of a list or a file, to refuse them all at once."""

from gateway.core.errors import ConflictError, Fault, InvalidError, RelevoError
from gateway.core.messages import Message


class RowErrors:
    def __init__(self) -> None:
        self._found: list[tuple[type[RelevoError], str, Fault]] = []

    def note(self, kind: type[RelevoError], code: str, fault: Fault) -> None:
        self._found.append((kind, code, fault))

    def raise_any(self) -> None:
        if not self._found:
            return
        kind, code, first = self._found[0]
        more = len(self._found) - 1
        rest = Message("core.more_errors", more=more) if more else None
        message = Message.join([first.detail, rest, Message("core.nothing_stored")])
        faults = [fault for _, _, fault in self._found]
        is_list = first.line is not None or first.row is not None
        raise (InvalidError if is_list and kind is ConflictError else kind)(
            code, message, faults=faults
        )
