"""What reading a meter file gives, whatever its format, and merging an archive's files into it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo

from adapters.files.meters.curves import Curves
from adapters.files.meters.precedence import Part, combine, member_name
from adapters.tables import cups, limits
from adapters.tables.findings import (
    Findings,
    How,
    by_line,
    in_file,
    limit_bad_rows,
    quoted_list,
    refusal,
    reworded,
)
from adapters.tables.options import ReadOptions
from adapters.tables.spans import Span, period_of
from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import Edition, MeterReading

Progress = Callable[[float], None]  # is told the share done, from 0 to 1


_COUNTED = ("invalid", "provisional", "blank", "duplicate")  # kinds of row that get a warning


@dataclass(frozen=True, slots=True)
class MeterFile:
    curves: Curves  # by CUPS, or None if none is named; by time
    warnings: list[Message]
    bad_rows: list[Fault]
    how: How
    bad_row_periods: dict[int, Period]  # by line, for the bad rows whose time could be read
    extent: Period  # from its first reading to its last
    zone: tzinfo  # in which to show its times
    # By CUPS, in order of time: the distributor's file that each span's rows came from, if named.
    editions: Mapping[str | None, Sequence[tuple[Span, Edition]]]
    # By CUPS, in order of time: what the file names and gives no usable value for. No reading of
    # `curves` overlaps these.
    disowned: Mapping[str | None, Sequence[Span]]

    def single(self) -> list[MeterReading]:
        """Return the curve of a file that must be about one supply point."""
        return self.curves[self.only_cups()]

    def only_cups(self) -> str | None:
        if len(self.curves) > 1:
            count, names = len(self.curves), quoted_list(self.curves)
            raise refusal("several_cups.meter_file", count=count, curves=names)
        return next(iter(self.curves))


@dataclass(slots=True)
class SourceFile:
    """What was read from one file, before it is merged with the rest of its archive."""

    name: str  # its path in the archive; empty if it came alone
    findings: Findings
    zone: tzinfo
    parts: dict[str | None, Part] = field(default_factory=dict)
    bad_row_periods: dict[int, Period] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)  # of rows, by the kinds in _COUNTED


def in_member(name: str, error: InvalidError) -> InvalidError:
    if not name or "archive" in error.facts:
        return error
    faults = [_named(name, fault) for fault in error.faults]
    return reworded(error, in_file(member_name(name), error.message), faults)


class Merger:
    def __init__(self, options: ReadOptions, within: Span) -> None:
        self._wanted = options.cups and cups.normalise(options.cups)
        self._within = within
        self._sources: list[SourceFile] = []
        self._left_out: list[InvalidError] = []
        self._findings = Findings()
        self._readings = Counter[str | None]()
        self._total = 0

    def add(self, source: SourceFile) -> None:
        """Take one more file. The limits are those of all the files together."""
        self._sources.append(source)
        counts = {code: len(part.curve) for code, part in source.parts.items()}
        self._readings.update(counts)
        self._total += sum(counts.values())
        most = max((self._readings[code] for code in counts), default=0)
        limits.require_room(readings=self._total, of_one=most, cups=len(self._readings))
        faults = by_line(source.findings.bad_rows)
        self._findings.bad_rows += [_named(source.name, fault) for fault in faults]
        limit_bad_rows(self._findings.bad_rows)

    def leave_out(self, error: InvalidError) -> None:
        self._left_out.append(error)
        self._findings.warn("files.file_left_out", error=error.message)

    def result(self) -> MeterFile:
        sources, findings = self._sources, self._findings
        if not sources:
            raise self._left_out[0]
        for source in sources:
            for said in source.findings.warnings:
                findings.warn(in_file(member_name(source.name), said) if len(sources) > 1 else said)
        counts = sum((source.counts for source in sources), Counter[str]())
        for kind in filter(counts.get, _COUNTED):
            findings.warn(f"files.{kind}_row_count", count=counts[kind])
        curves, editions, disowned, edges = Curves({}), {}, {}, list[int]()
        since, until = self._within
        parts = self._parts()
        for code in list(parts):
            curve, spans, origins = combine(parts.pop(code), findings)
            edges += curve.span if curve else ()
            curves.packed[code] = curve.overlapping(self._within)
            if origins:
                editions[code] = origins
            if spans := [span for span in spans if span[0] < until and since < span[1]]:
                disowned[code] = spans
        if not edges:
            raise findings.nothing_usable("no_readings.all_invalid")
        cups.warn_if_wrong(curves, findings)
        return MeterFile(
            curves,
            findings.warnings,
            findings.bad_rows,
            self._how() | {f"{k}_rows": counts[k] for k in ("invalid", "provisional") if counts[k]},
            sources[0].bad_row_periods if len(sources) == 1 else {},  # lines repeat across files
            period_of((min(edges), max(edges))),
            sources[0].zone,
            editions,
            disowned,
        )

    def _parts(self) -> dict[str | None, list[Part]]:
        parts: dict[str | None, list[Part]] = {}
        for source in self._sources:
            for code, part in source.parts.items():
                parts.setdefault(code, []).append(part)
            source.parts.clear()
        if None in parts and (len(parts) > 1 or len(parts[None]) > 1):
            raise refusal("no_cups.in_archive", member=member_name(parts[None][0].member))
        if not (self._wanted and parts):
            return parts
        if self._wanted not in parts:
            raise cups.not_in_file(self._wanted, parts)
        return {self._wanted: parts[self._wanted]}

    def _how(self) -> How:
        """Keep what is true of every file, and name all their formats."""
        first, *others = hows = [source.findings.how for source in self._sources]
        how = {k: v if all(o.get(k) == v for o in others) else None for k, v in first.items()}
        how["format"] = ", ".join(dict.fromkeys(str(each["format"]) for each in hows))
        return how | ({"files": len(hows)} if self._sources[0].name else {})


def _named(name: str, fault: Fault) -> Fault:
    return replace(fault, detail=in_file(member_name(name), fault.detail)) if name else fault
