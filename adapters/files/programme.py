"""Programme files: a unit's planned power. One is taken whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

from adapters.files.programme_builder import REFUSED, ProgrammeBuilder, ProgrammeFile
from adapters.files.xml_programmes import XmlProgrammes
from adapters.files.xml_tree import is_xml
from adapters.tables import archives
from adapters.tables.day_rows import series_of
from adapters.tables.findings import CellError, in_file, quote, refusal, reworded
from adapters.tables.options import ReadOptions
from adapters.tables.series import find_table
from gateway.core.errors import InvalidError
from gateway.core.messages import Message

_LIMITS = archives.Limits(unpacked_bytes=256 * archives.MIB)


def read_programme(
    data: bytes, options: ReadOptions, unit_code: str | None = None
) -> ProgrammeFile:
    """Read a programme, or an archive of its parts. Raises InvalidError if anything is wrong.

    Of an XML file's many units, the one with `unit_code` is read unless the options name another.
    """
    schedules = XmlProgrammes(options.series, unit_code)
    parts = []
    for name, content in archives.unpack(data, _LIMITS):
        with _naming(name):
            if is_xml(content):
                schedules.scan(name, content)
            else:
                parts.append((name, _read_table(content, options)))
    for name, chosen in schedules.chosen().items():
        with _naming(name):
            parts.append((name, schedules.read(chosen, options)))
    return parts[0][1] if len(parts) == 1 else _joined(parts)


def _read_table(data: bytes, options: ReadOptions) -> ProgrammeFile:
    table = find_table(data, "kw", options)
    if options.series:
        raise refusal("bad_option.series_of_table")
    series = series_of(table, options, "kw")
    curves = [entries for _, entries in series.curves()]
    if len(curves) > 1:
        raise refusal("several_cups.programme")
    builder = ProgrammeBuilder(series.findings)
    for span, line, value, _ in curves[0] if curves else ():
        if not value:
            builder.leave_blank(line)
            continue
        try:
            builder.add(span, line, series.number(value), series.unit)
        except CellError as error:
            series.findings.set_aside(line, error.message, series.value_name)
    return builder.finish(quote(series.value_name))


def _joined(parts: list[tuple[str, ProgrammeFile]]) -> ProgrammeFile:
    rows = [(planned, quote(name)) for name, part in parts for planned in part.periods]
    rows.sort(key=lambda row: row[0].period.start)
    for (earlier, one), (later, other) in pairwise(rows):
        if later.period.start < earlier.period.end:
            raise refusal(
                "overlapping_periods.parts",
                refused=REFUSED,
                one=one,
                other=other,
                period=later.period,
            )
    warnings = [
        Message("files.labelled", label=quote(name), message=warning)
        for name, part in parts
        for warning in part.warnings
    ]
    how = {
        fact: value
        for fact, value in parts[0][1].how.items()
        if all(part.how.get(fact) == value for _, part in parts)
    }
    return ProgrammeFile([planned for planned, _ in rows], warnings, how | {"files": len(parts)})


@contextmanager
def _naming(member: str) -> Iterator[None]:
    """Say in which of an archive's files an error is."""
    try:
        yield
    except InvalidError as error:
        if not member:
            raise
        raise reworded(error, in_file(quote(member), error.message)) from None
