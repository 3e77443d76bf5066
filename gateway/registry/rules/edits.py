"""Editing a dated record. A write changes only what it names, and scheduled changes stand."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

from gateway.core.errors import ConflictError, Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period, madrid

Fields = Mapping[str, Any]
History = list[tuple[Period, Fields]]  # a record's versions, in order of time


@dataclass(frozen=True, slots=True)
class Edit:
    fields: Fields  # only those that the write names; None clears one
    valid_from: datetime | None = None
    valid_to: datetime | None = None

    def window(self, default_start: datetime) -> Period:
        return Period(self.valid_from or default_start, self.valid_to or ALWAYS.end)


@dataclass(frozen=True, slots=True)
class Piece:
    """A stretch of a record's history, before and after a write. None where it does not exist."""

    period: Period
    old: Fields | None
    new: Fields | None

    def differs_in(self, *names: str) -> bool:
        if self.old is None or self.new is None:
            return self.old is not self.new
        return any(self.old[name] != self.new[name] for name in names)


@dataclass(frozen=True, slots=True)
class Change:
    """The fields of a record that a write changes, with their old and new values."""

    code: str
    valid_from: datetime
    valid_to: datetime
    old: Fields | None  # None where the record is added
    new: Fields | None  # None where it is retired
    order_id: int | None = None  # where it changes what an order kept of a site


def create_or_apply(
    code: str,
    history: History,
    edit: Edit,
    now: datetime,
    defaults: Fields,
    required: Sequence[str],
    start: datetime = ALWAYS.start,
) -> list[Piece]:
    """Edit a record, or make it. A new one holds from `start` unless the edit has a date."""
    if why := why_retired(code, history, edit, now):
        raise ConflictError("retired", why)
    if history:
        return apply(history, edit, now)
    if missing := [name for name in required if name not in edit.fields]:
        faults = [Fault(Message("registry.field_needed"), name) for name in missing]
        raise InvalidError("invalid_request.new_record", missing=missing, faults=faults)
    return [Piece(edit.window(start), None, {**defaults, **edit.fields})]


def why_retired(code: str, history: History, edit: Edit, now: datetime) -> Message | None:
    """Say that a record is retired, if the edit has no date and so cannot bring it back."""
    if history and history[-1][0].end <= now and not (edit.valid_from or edit.valid_to):
        return Message("registry.retired", code=code, ended=madrid(history[-1][0].end))
    return None


def apply(history: History, edit: Edit, now: datetime) -> list[Piece]:
    """Set the named fields of an existing record from `valid_from`, or from now.

    Where a field is scheduled to have another value, it keeps that. The record gains time that it
    did not have only where a date says so: from a `valid_from` outside it, or up to a `valid_to`.
    """
    window = edit.window(now)
    pivot = max(window.start, now)
    replaced = nearest(history, pivot)
    pieces = []
    for period, old in _cut(history, window.start, window.end):
        if not window.covers(period):
            pieces += [Piece(period, old, old)] if old else []
        elif old:
            is_begun = period.start <= pivot
            named = {n: v for n, v in edit.fields.items() if is_begun or old[n] == replaced[n]}
            pieces.append(Piece(period, old, {**old, **named}))
        elif period.start == edit.valid_from or (
            edit.valid_to and period.start > history[0][0].start
        ):
            pieces.append(Piece(period, None, {**nearest(history, period.start), **edit.fields}))
    return pieces


def retire(history: History, start: datetime) -> list[Piece]:
    return [
        Piece(period, old, old if period.end <= start else None)
        for period, old in _cut(history, start)
        if old is not None
    ]


def compare(before: History, after: History) -> list[Piece]:
    edges = [edge for validity, _ in after for edge in (validity.start, validity.end)]
    return [
        Piece(period, old, next((fields for v, fields in after if period.start in v), None))
        for period, old in _cut(before, *edges)
    ]


def nearest(history: History, instant: datetime) -> Fields:
    """Return the version in force at `instant`, or else the last before it, or else the first."""
    begun = [fields for validity, fields in history if validity.start <= instant]
    return begun[-1] if begun else history[0][1]


def result(pieces: Iterable[Piece]) -> History:
    """Return the history that the pieces make, with equal neighbours joined."""
    history: History = []
    for piece in pieces:
        if piece.new is None:
            continue
        if history and (history[-1][0].end, history[-1][1]) == (piece.period.start, piece.new):
            history[-1] = (Period(history[-1][0].start, piece.period.end), piece.new)
        else:
            history.append((piece.period, piece.new))
    return history


def changes(code: str, pieces: Iterable[Piece]) -> list[Change]:
    """List what differs, in order of time. Fields that are equal or never set are left out."""
    found: list[Change] = []
    for piece in pieces:
        if piece.old == piece.new:
            continue
        before, after = piece.old or {}, piece.new or {}
        names = [name for name in {**before, **after} if before.get(name) != after.get(name)]
        old, new = (side and {n: side.get(n) for n in names} for side in (piece.old, piece.new))
        start = piece.period.start
        if found and (found[-1].valid_to, found[-1].old, found[-1].new) == (start, old, new):
            start = found.pop().valid_from
        found.append(Change(code, start, piece.period.end, old, new))
    return found


def still_scheduled(code: str, pieces: Sequence[Piece], edit: Edit, now: datetime) -> list[Message]:
    """Warn of each field that the edit changes, and a scheduled change then replaces."""
    return [
        Message("registry.changes_again", code=code, name=name, when=madrid(later.period.start))
        for piece, later in pairwise(pieces)
        for name, value in edit.fields.items()
        if piece.differs_in(name)
        and later.period.start in edit.window(now)
        and (later.new or edit.fields)[name] != value
    ]


def shown_at(history: History, edit: Edit, now: datetime) -> datetime:
    """Return the instant at which to show a record just written: the one nearest to now."""
    window = edit.window(ALWAYS.start)
    held = [part for validity, _ in history if (part := validity.intersection(window))]
    return nearest_instant(held or [history[-1][0]], now)


def nearest_instant(periods: Sequence[Period], now: datetime) -> datetime:
    """Return now if one of these periods holds it, or else their next instant, or their last."""
    period = next((each for each in periods if each.end > now), periods[-1])
    return max(period.start, min(now, period.end - datetime.resolution))


def _cut(history: History, *instants: datetime) -> list[tuple[Period, Fields | None]]:
    """Cut all time at the versions' edges and at `instants`, and return each part's version."""
    edges = {ALWAYS.start, ALWAYS.end, *instants}
    edges.update(edge for validity, _ in history for edge in (validity.start, validity.end))
    return [
        (Period(start, end), next((fields for v, fields in history if start in v), None))
        for start, end in pairwise(sorted(edges))
    ]
