"""The ways in which Relevo says no. Each error has a stable code and says what to change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gateway.core.messages import Message


@dataclass(frozen=True, slots=True)
class Fault:
    """One of several things wrong with an input, and where it is."""

    detail: Message
    field: str | None = None
    line: int | None = None  # of a file, from 1
    row: int | None = None  # of a list of items, from 1


class RelevoError(Exception):
    """Something that the user can understand and act on; never shown as a traceback.

    Give a message's code and arguments, as in `ConflictError("unit_retired", unit="UP1")`, or a
    public code and a ready message. The public `code` ends at the first dot, so that
    "not_found.unit" and "not_found.site" are two wordings of "not_found". `facts` are for
    programs, and go out beside the text in an HTTP problem.
    """

    def __init__(
        self,
        code: str,
        message: Message | None = None,
        /,
        *,
        faults: Sequence[Fault] = (),
        facts: Mapping[str, Any] | None = None,
        **arguments: object,
    ) -> None:
        assert not (message and arguments)
        self.code = code.partition(".")[0]
        self.message = message or Message(code, **arguments)
        self.faults = tuple(faults)
        self.facts: dict[str, Any] = dict(facts or {})

    @property
    def detail(self) -> str:
        """The message in English."""
        return self.message.text()

    def __str__(self) -> str:
        return self.detail

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.detail!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the attributes, since subclasses' constructors differ."""
        return Exception.__new__, (type(self),), vars(self)


class InvalidError(RelevoError):
    """The input is malformed, or the rules refuse it."""


class TooLargeError(InvalidError):
    """The input is over a stated limit."""


class NotFoundError(RelevoError):
    """The thing does not exist, or belongs to someone else."""


class ConflictError(RelevoError):
    """The request is well formed but clashes with what is stored."""


class UnauthenticatedError(RelevoError):
    """The caller did not prove who it is."""


class ForbiddenError(RelevoError):
    """The caller's role does not allow this."""


class TooManyError(RelevoError):
    """The caller is over a stated rate, and may try again later."""


class UnavailableError(RelevoError):
    """Something that Relevo needs is missing or down: a server, a port, a program."""


def cause_of(error: BaseException | None) -> Message:
    """Return what a library's error says. A timeout says nothing, so it is given words."""
    return Message.verbatim(error) if str(error) else Message("no_answer_in_time")
