"""The ways in which Relevo says no. Each error has a stable code and says what to change."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Fault:
    """One of several things wrong with an input, and where it is."""

    detail: str
    field: str | None = None
    line: int | None = None  # of a file, from 1
    row: int | None = None  # of a list of items, from 1


class RelevoError(Exception):
    """Something that the user can understand and act on; never shown as a traceback."""

    def __init__(
        self, code: str, detail: str, *, faults: Sequence[Fault] = (), **facts: Any
    ) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.faults = tuple(faults)
        self.facts = facts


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
