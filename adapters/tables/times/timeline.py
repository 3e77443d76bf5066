"""From the time cells of a table's rows to periods."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from functools import cached_property
from itertools import compress

from adapters.tables import headers
from adapters.tables.findings import Findings, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.spans import Span
from adapters.tables.times import labels, stamps
from adapters.tables.times.clock import Clock, direction, passes, passes_by_occurrence, wall_text
from adapters.tables.times.dates import date_order, require_known_zone, zone_of
from adapters.tables.times.numbered import names_quarter, numbered_stamps
from adapters.tables.times.stamps import DAY, Stamp

_PAST_24 = re.compile(r" 24:(15|30|45)")


class Timeline:
    """Gives each row of a file its period, or sets it aside."""

    def __init__(
        self,
        names: list[str],
        texts: Sequence[str],
        options: ReadOptions,
        findings: Findings,
        titles: Sequence[str] = (),
    ) -> None:
        """Take the headers of the one or two time columns, and their distinct cells."""
        if len(names) == 1 and any(map(names_quarter, texts[:100])):
            options = replace(options, label="end", interval_minutes="15")
        self._names = names
        self._options = options
        self._findings = findings
        self._clock = Clock(zone_of(names[0], options))
        order = date_order(texts, options, findings)
        numbered = {}
        if len(names) == 1:
            numbered = numbered_stamps(texts, order, self._clock, options.interval_seconds)
        self._stamps, self._unreadable = stamps.parse_stamps(
            (text for text in texts if text not in numbered), order
        )
        is_local = bool(numbered) or any(stamp.offset is None for stamp in self._stamps.values())
        self._stamps |= numbered
        findings.how["timezone"] = str(self._clock.zone) if is_local else None
        if is_local:
            require_known_zone(names[0], titles, options, findings)
        if len(names) == 1 and not options.label:
            self._refuse_hours_from_1()

    def _refuse_hours_from_1(self) -> None:
        """Refuse days that run to 24:45: their hours are numbered, so 45 minutes late."""
        if len(late := list(filter(_PAST_24.search, self._unreadable))) > 1:
            raise refusal("ambiguous_label.past_24", late=quote(late[0]))

    @property
    def zone(self) -> tzinfo:
        """Return the zone in which to show this file's times: the user's, else its own."""
        if zone := self._options.zone:
            return zone
        for wall, offset, _ in self._stamps.values():
            if offset is not None and self._clock.wall(wall - offset) != wall:
                return timezone(timedelta(seconds=offset))
        return self._clock.zone

    @cached_property
    def _earliest(self) -> Stamp:
        """Return the file's first time, so that a curve with no first row is read alike."""
        return min(self._stamps.values(), key=lambda stamp: stamp.wall)

    @cached_property
    def _writes_24(self) -> bool:
        return any(stamp.is_24 for stamp in self._stamps.values())

    def spans(self, lines: Sequence[int], times: Sequence[Iterable[str]]) -> dict[int, Span]:
        """Return one curve's periods by line, from its one or two columns of times."""
        unreadable: dict[int, None] = {}
        for name, texts in zip(self._names, times, strict=True):
            for line, text in zip(lines, texts, strict=True) if self._unreadable else ():
                if text in self._unreadable and line not in unreadable:
                    unreadable[line] = None
                    self._findings.set_aside(line, self._unreadable[text], name)
        kept = [line not in unreadable for line in lines]
        readable = list(compress(lines, kept))
        if not readable:
            return {}
        columns = [[self._stamps[text] for text in compress(texts, kept)] for texts in times]
        if len(columns) == 2:
            return self._from_both_ends(readable, *columns)
        return self._from_labels(readable, columns[0], list(unreadable))

    def _from_both_ends(
        self, lines: list[int], starts: list[Stamp], ends: list[Stamp]
    ) -> dict[int, Span]:
        periods = {}
        instants = self._instants(lines, starts, are_ends=False)
        for line, start, end in zip(lines, starts, ends, strict=True):
            if line not in instants:
                continue
            if end.offset is not None and end.wall > start.wall and end.wall % 60 == 0:
                at = end.wall - end.offset  # as in the plain file, so none of the cases below
                if at > instants[line]:
                    periods[line] = (instants[line], at)
                    continue
            found = [at for at in self._ends(start, end) if at > instants[line]]
            if found:
                periods[line] = (instants[line], min(found))
            elif end.wall > start.wall and end.offset is None and not self._ends(start, end):
                self._skipped(line, end.wall)
            else:
                self._findings.set_aside(line, "files.ends_before_start", column=self._names[1])
        return periods

    def _ends(self, start: Stamp, end: Stamp) -> list[int]:
        """Return the instants that the end of a period may mean."""
        wall = end.wall + (end.wall % 60 == 59 and start.wall % 60 == 0)  # 18:00:00 to 18:14:59
        if wall % DAY == 0 and 0 < start.wall - wall < DAY and not end.is_24:
            wall += DAY  # 23:45 to 00:00, under one date
        offset = self._clock.steady_offset(wall) if end.offset is None else end.offset
        if offset is not None:
            return [wall - offset]
        shown, reached = self._clock.instants(wall), self._clock.instants_reaching(wall)
        starts_in_repeat = len(self._clock.instants(start.wall)) == 2
        return shown + reached if starts_in_repeat or not shown else shown

    def _from_labels(
        self, lines: list[int], times: list[Stamp], unreadable: list[int]
    ) -> dict[int, Span]:
        if closed := labels.close_days(times):
            times = closed
            self._findings.warn("files.midnight_closes_day")
        step = self._options.interval_seconds or labels.interval(lines, times)
        label = self._label(lines, times, step, unreadable)
        self._findings.how.update(label=label)
        writes_24 = label == "end" and self._writes_24
        usable = {}
        for line, time in zip(lines, times, strict=True):
            if time.wall % step:
                shown = wall_text(time.wall)
                self._set_aside(line, "files.off_step", time=shown, minutes=step // 60)
            elif writes_24 and time.wall % DAY == 0 and not time.is_24:
                self._set_aside(line, "files.midnight_unclear")
            else:
                usable[line] = time
        instants = self._instants(list(usable), list(usable.values()), are_ends=label == "end")
        back = step if label == "end" else 0
        return {line: (at - back, at - back + step) for line, at in instants.items()}

    def _label(self, lines: list[int], times: list[Stamp], step: int, unreadable: list[int]) -> str:
        if self._options.label or self._options.is_cumulative:  # a count is of its own instant
            return self._options.label or "start"
        for label, vocabulary in (("start", headers.START), ("end", headers.END)):
            if headers.has(self._names[0], vocabulary):
                return label
        if self._writes_24 or any(time.is_24 for time in times):
            return "end"
        first = min(range(len(times)), key=lambda at: times[at].wall)
        line = lines[first]
        for lost in unreadable:
            if (first == 0 and lost < line) or (0 < first == len(times) - 1 and lost > line):
                raise refusal("ambiguous_label.earliest_time_unreadable", line=lost)
        return labels.label_by_earliest(line, self._earliest, step, self._clock)

    def _instants(self, lines: list[int], times: list[Stamp], *, are_ends: bool) -> dict[int, int]:
        """Place wall times, by line."""
        clock = self._clock
        instants = {}
        repeats: dict[int, dict[int, int]] = defaultdict(dict)  # day, line, wall
        for line, (wall, given, _) in zip(lines, times, strict=True):
            offset = clock.steady_offset(wall) if given is None else given
            if offset is not None:
                instants[line] = wall - offset
                continue
            found = set(clock.instants(wall))
            if are_ends:
                # The period before the clocks go forward ends at 03:00 or at 02:00, not at both.
                reached = clock.instants_reaching(wall)
                found.update(at for at in reached if found or not _has(times, clock.wall(at)))
            if len(found) == 1:
                instants[line] = found.pop()
            elif found:
                repeats[wall // DAY][line] = wall
            else:
                self._skipped(line, wall)
        if repeats:
            order = direction([t.wall for n, t in zip(lines, times, strict=True) if n in instants])
            for walls in repeats.values():
                instants.update(self._repeated_hour(walls, order, are_ends=are_ends))
        return instants

    def _repeated_hour(
        self, walls: dict[int, int], order: int, *, are_ends: bool
    ) -> dict[int, int]:
        """Tell the two passes through an hour apart by the order of the rows."""
        clock, choice = self._clock, self._options.repeated_hour
        rows = list(walls.items())[:: order or 1]
        # Ends run 02:00 to 02:45 twice in some files, and 02:15 to 03:00 twice in others.
        shown_once = [wall for _, wall in rows if len(clock.instants(wall)) == 1]
        place = clock.instants_reaching if are_ends and len(shown_once) > 1 else clock.instants
        twice = [(line, wall) for line, wall in rows if len(place(wall)) == 2]
        times = [wall for _, wall in twice]
        chosen = passes(times) if order else None
        if choice == "file-order":
            chosen = chosen or passes_by_occurrence(times)
        if chosen and choice != "skip":
            second = {line: n for (line, _), n in zip(twice, chosen, strict=True)}
            return {line: place(wall)[second.get(line, 0)] for line, wall in rows}

        if choice is None and len(set(times)) < len(times):
            raise refusal("ambiguous_hour.no_offsets", time=wall_text(times[0]), line=twice[0][0])
        for line, wall in rows:
            self._set_aside(line, "files.time_repeated", time=wall_text(wall))
        return {}

    def _skipped(self, line: int, wall: int) -> None:
        self._set_aside(line, "files.time_skipped", time=wall_text(wall), zone=self._clock.zone)

    def _set_aside(self, line: int, code: str, **arguments: object) -> None:
        self._findings.set_aside(line, code, self._names[0], **arguments)


def _has(times: list[Stamp], wall: int) -> bool:
    return any(time.wall == wall for time in times)
