"""Which hours the rows of a table stand for. Each hour must be there, and only once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from adapters.tables import headers
from adapters.tables.columns import Columns
from adapters.tables.findings import REFUSED_WHOLE, quote, refusal, refuse_faults
from adapters.tables.numbers import is_number
from adapters.tables.records import Records
from adapters.tables.spans import Span
from adapters.tables.times import stamps
from adapters.tables.times.timeline import Timeline
from gateway.core.errors import Fault
from gateway.core.messages import Message
from gateway.core.periods import EPOCH, HOUR, Period, madrid, madrid_year

TIMES = {"hour": "hora", "start": "inicio|desde", "end": "fin|hasta", "date": "fecha"}


_MOST_IN_YEAR = 8784
_MOST_HOURS = 10_000_000  # in a file, whose rows may each be many


@dataclass(frozen=True, slots=True)
class Hours:
    """Each row's hours, counted from 1970 or, if they have no year, as the file numbers them."""

    records: Records
    of_rows: list[range]
    are_dated: bool

    @property
    def extent(self) -> range:
        return _extent(self.of_rows)

    def by_key(
        self, keys: Sequence[str], cover: Callable[[range], range] | None
    ) -> dict[str, dict[int, int]]:
        """Return each key's hours in order, with the index of the row for each.

        `cover` gives the hours that a key must have, from those that it spans. Without it, any
        may be left out.
        """
        rows: dict[str, list[int]] = defaultdict(list)
        for at in sorted(range(len(keys)), key=lambda at: self.of_rows[at].start):
            rows[keys[at]].append(at)
        repeats = (fault for key in rows for fault in self._repeats(rows[key]))
        refuse_faults("repeated_hours", REFUSED_WHOLE, repeats)
        gaps = (fault for key in rows if cover for fault in self._gaps(key, rows, cover))
        refuse_faults("missing_hours", REFUSED_WHOLE, gaps)
        return {
            key: {hour: at for at in rows[key] for hour in self.of_rows[at]} for key in sorted(rows)
        }

    def _repeats(self, rows: list[int]) -> Iterable[Fault]:
        for before, after in pairwise(rows):
            if (hour := self.of_rows[after].start) < self.of_rows[before].stop:
                upper, lower = sorted(self.records.lines[at] for at in (before, after))
                yield Fault(
                    Message("market.hour_repeated", hour=self._show(hour), upper=upper), line=lower
                )

    def _gaps(
        self, key: str, by_key: dict[str, list[int]], cover: Callable[[range], range]
    ) -> Iterable[Fault]:
        rows, lines = by_key[key], self.records.lines
        wanted = cover(_extent([self.of_rows[at] for at in rows]))

        reached = wanted.start
        for at in rows:
            hours = self.of_rows[at]
            if hours.start < wanted.start or hours.stop > wanted.stop:
                start, end = self._show(wanted.start), self._show(wanted.stop)
                yield Fault(Message("market.row_outside", start=start, end=end), line=lines[at])
            elif hours.start > reached:
                yield self._gap(range(reached, hours.start), key, "before", lines[at])
            reached = max(reached, hours.stop)
        if reached < wanted.stop:
            yield self._gap(range(reached, wanted.stop), key, "after", lines[rows[-1]])

    def _gap(self, hours: range, key: str, side: str, line: int) -> Fault:
        first: Message | str = self._show(hours.start)
        if not self.are_dated:
            first = Message("market.hour_number", number=hours.start)
        whose = Message("market.of_key", key=quote(key)) if key else ""
        message = Message(f"market.missing_{side}", count=len(hours), whose=whose, first=first)
        return Fault(message, line=line)

    def _show(self, hour: int) -> str:
        return madrid(instant(hour)) if self.are_dated else str(hour)


def read_hours(records: Records, year: int | None = None, *, stretches: bool = False) -> Hours:
    """Take dates and times as in any table, or the hours of `year` numbered from 0 or 1.

    With `stretches`, a row may hold for several hours. Any bad cell so far refuses the file.
    """
    columns = Columns.of(records.table)
    timely = columns.named(headers.TIME)
    if len(timely) == 1 and records.has("hour") and _are_numbers(columns.samples[timely[0]]):
        return _numbered(records, year)
    times = columns.times()
    texts = [[" ".join(each) for each in zip(*map(records.cells, t), strict=True)] for t in times]
    names = [columns.name(*time) for time in times]
    distinct = list(dict.fromkeys(text for column in texts for text in column))
    timeline = Timeline(names, distinct, records.options, records.findings, records.table.titles())
    spans = _spans(records, timeline, texts)
    for line, (start, end) in spans.items():
        is_whole = start % stamps.HOUR == end % stamps.HOUR == 0
        if not (is_whole and (stretches or end - start == stamps.HOUR)):
            code = "market.not_whole_hours" if stretches else "market.not_one_hour"
            records.findings.set_aside(line, code)
    records.refuse_bad_rows()
    hours = [range(spans[n][0] // stamps.HOUR, spans[n][1] // stamps.HOUR) for n in records.lines]
    if sum(map(len, hours)) > _MOST_HOURS:
        raise refusal("file_too_large.hours", most=_MOST_HOURS)
    return Hours(records, hours, are_dated=True)


def read_dated_hours(records: Records, year: int | None, *, stretches: bool = False) -> Hours:
    hours = read_hours(records, year, stretches=stretches)
    if not hours.are_dated:
        raise refusal("unknown_year", line=records.lines[0], option="year")
    return hours


def instant(hour: int) -> datetime:
    return EPOCH + hour * HOUR


def hours_of(period: Period) -> range:
    return range((period.start - EPOCH) // HOUR, (period.end - EPOCH) // HOUR)


def _extent(hours: Sequence[range]) -> range:
    return range(min(each.start for each in hours), max(each.stop for each in hours))


def _are_numbers(texts: list[str]) -> bool:
    """Say whether cells number the hours. Excel's dates and Unix times have more digits."""
    return 2 * sum(len(t) <= len("8784.0") and is_number(t) for t in texts) > len(texts)


def _numbered(records: Records, year: int | None) -> Hours:
    numbers = records.required("hour", records.whole(0, _MOST_IN_YEAR))
    records.refuse_bad_rows()
    origin = 0
    if year is not None:
        origin = hours_of(madrid_year(year)).start - min(1, *numbers)
    return Hours(records, [range(origin + n, origin + n + 1) for n in numbers], year is not None)


def _spans(records: Records, timeline: Timeline, texts: list[list[str]]) -> dict[int, Span]:
    """Place each key's rows apart: only their own order tells October's repeated hour apart."""
    key = next(filter(records.has, ("scenario", "technology")), None)
    rows: dict[str | None, list[int]] = defaultdict(list)
    for at, each in enumerate(records.optional(key or "", str)):
        rows[each].append(at)
    spans: dict[int, Span] = {}
    for own in rows.values():
        lines = [records.lines[at] for at in own]
        spans |= timeline.spans(lines, [[column[at] for at in own] for column in texts])
    return spans
