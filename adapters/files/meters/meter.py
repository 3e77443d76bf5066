"""Reading a meter file of any format, or an archive of them, and writing the plain one."""

import io
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import partial
from typing import IO

from adapters.files.downloads.reader import read_download
from adapters.files.meters import simel_layouts
from adapters.files.meters.curves import Curve
from adapters.files.meters.meter_file import Merger, MeterFile, Progress, SourceFile, in_member
from adapters.files.meters.meter_table import TableReader
from adapters.files.meters.simel import SimelReader
from adapters.tables import archives, headers, limits
from adapters.tables.archives import Member
from adapters.tables.day_rows import series_of
from adapters.tables.findings import listed, quote, refusal
from adapters.tables.numbers import AmbiguousNumberError, decimal_mark
from adapters.tables.options import ReadOptions, RecordOptions
from adapters.tables.series import find_table
from adapters.tables.spans import span_of
from adapters.tables.table import Content, Table, trim
from adapters.tables.times import period_columns
from adapters.tables.workbook import MAX_UNPACKED_BYTES
from gateway.core.errors import Fault, InvalidError, TooLargeError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, QUARTER, Period
from gateway.metering.rules.meter_readings import MeterReading, Source

_IN_MEMORY_BYTES = 16 * 2**20
# A member refused for one of these is about something else, and its archive may still serve.
_FOREIGN = {"no_header", "unreadable_file", "empty_file", "cups_not_in_file", "other_layout"}


_PLAIN_PROGRAMME = ["start", "end", "kw"]
_SOURCES = {source.value for source in Source}


def read_meter(
    data: bytes | IO[bytes],
    options: ReadOptions,
    within: Period = ALWAYS,
    progress: Progress = lambda _: None,
    generating: Set[str] = frozenset(),
) -> MeterFile:
    """Read what can be read, and set bad rows aside. Raises InvalidError if in doubt.

    Every row is checked, but only the readings that overlap `within` are kept. A stream must seek.
    Unless the options give a flow, the CUPS in `generating` are read for export, others for import.
    """
    source = io.BytesIO(data) if isinstance(data, bytes) else data
    size = source.seek(0, io.SEEK_END) or 1
    merger, done = Merger(options, span_of(within)), 0.0

    def advance(share: float) -> None:
        """Report progress, given the share done of what this member has read so far."""
        progress(done + (source.tell() / size - done) * min(share, 1))

    for member in archives.members(source):
        name = member.name or options.filename or ""
        try:
            if layout := simel_layouts.recognise(member.head_text, name):
                merger.add(SimelReader(member, name, layout, options, generating).read(advance))
            else:
                merger.add(_read_member(member, name, options, advance, generating))
        except InvalidError as error:
            if error.code not in _FOREIGN or not member.name or "archive" in error.facts:
                raise in_member(member.name, error) from None
            merger.leave_out(in_member(member.name, error))
        done = source.tell() / size
    return merger.result()


def write_meter(readings: Iterable[MeterReading], zone: tzinfo = UTC) -> str:
    """Write the plain meter file. It has a quality column only if a reading is estimated."""
    readings = list(readings)
    has_quality = any(reading.estimated for reading in readings)
    rows = ["start,end,kwh,quality" if has_quality else "start,end,kwh"]
    for reading, kwh in zip(readings, _unambiguous(readings), strict=True):
        start, end = reading.period.start.astimezone(zone), reading.period.end.astimezone(zone)
        row = f"{start.isoformat()},{end.isoformat()},{kwh}"
        if has_quality:
            row += ",estimated" if reading.estimated else ",real"
        rows.append(row)
    return "\n".join(rows) + "\n"


def _unambiguous(readings: list[MeterReading]) -> list[str]:
    """Write the energies so that they read back: 1.125 beside 990 gains a zero."""
    texts = [f"{reading.kwh:f}" for reading in readings]
    try:
        decimal_mark(texts, is_plain=True)
    except AmbiguousNumberError:
        return [f"{text}0" if "." in text else text for text in texts]
    return texts


def _read_member(
    member: Member, name: str, options: ReadOptions, progress: Progress, generating: Set[str]
) -> SourceFile:
    with _content(member) as content:
        try:
            read = partial(_read_other, content, name, progress=progress)
            return replace(_by_flow(read, options, generating), name=member.name)
        except InvalidError as error:
            if error.code == "no_header":
                simel_layouts.refuse_resaved(member.head_text)
            raise


def _by_flow(
    read: Callable[[ReadOptions], SourceFile], options: ReadOptions, generating: Set[str]
) -> SourceFile:
    """Read a table's imports, and read it again for the exports of generating sites."""
    if options.flow or not generating:
        return read(options)
    exporting = replace(options, flow="export")
    try:
        source = read(options)
    except InvalidError as error:
        if error.code in {"unknown_column", "no_readings"}:
            with suppress(InvalidError):
                if (source := read(exporting)).parts.keys() <= generating:
                    return source
        raise
    if source.parts.keys() <= generating:
        return read(exporting)
    if codes := [code for code in source.parts if code in generating]:
        faults = source.findings.bad_rows
        source.parts = {code: part for code, part in source.parts.items() if code not in codes}
        try:
            exported = read(exporting)
        except InvalidError as error:
            why = Message("files.exports_left_out", codes=listed(codes), error=error.message)
            faults.append(Fault(why))
        else:
            source.parts |= {code: exported.parts[code] for code in codes}
            known = {fault.line for fault in faults}
            faults += (fault for fault in exported.findings.bad_rows if fault.line not in known)
    return source


def _read_other(data: Content, name: str, options: ReadOptions, progress: Progress) -> SourceFile:
    source = None if options.is_cumulative else read_download(data, name, options)
    if source is None:
        table = find_table(data, "kwh", options)
        _refuse_other_tables(table)
        series = series_of(table, options, "kwh")
        reader = TableReader(series, name, options)
        source = reader.read(lambda rows: progress(rows / max(series.row_count, 1)))
        if not (options.column or options.is_export or isinstance(options, RecordOptions)):
            curves = [part.curve for part in source.parts.values()]
            _refuse_programme(table, series.value_name, curves)
    if options.is_export:
        source.findings.how["flow"] = "export"
    return source


@contextmanager
def _content(member: Member) -> Iterator[Content]:
    """Yield a member's bytes, or a temporary file for a large table. JSON and xlsx stay whole."""
    is_workbook = member.head.startswith(b"PK")
    if is_workbook or member.head_text.lstrip().startswith(("[", "{")):
        most = MAX_UNPACKED_BYTES if is_workbook else limits.MAX_JSON_BYTES
        whole = io.BytesIO()
        while block := member.stream.read(archives.MIB):
            if whole.tell() + whole.write(block) > most:
                code = "file_too_large.workbook" if is_workbook else "file_too_large.json"
                raise TooLargeError(code, mib=most // archives.MIB)
        yield whole.getvalue()
        return
    start = member.stream.read(_IN_MEMORY_BYTES)
    if not (more := member.stream.read(1)):
        yield start
        return
    with tempfile.TemporaryFile() as file:
        file.writelines((start, more))
        shutil.copyfileobj(member.stream, file)
        del start
        yield file


def _refuse_other_tables(table: Table) -> None:
    """Refuse Relevo's own consumption export, and OMIE's prices."""
    if any(title.startswith("OMIE") for title in table.titles()):
        raise refusal("wrong_kind.omie_prices")
    at = next((n for n, name in enumerate(table.header) if headers.key(name) == "source"), None)
    if at is not None and not _SOURCES.isdisjoint(
        trim(cells[at]) for _, cells in table.rows() if len(cells) > at
    ):
        raise table.refusal("wrong_kind.own_export", header=quote(table.header[at]))


def _refuse_programme(table: Table, value_name: str, curves: list[Curve]) -> None:
    """Refuse a table whose values are planned, by their header or a title that stands for one."""
    if [name.lower() for name in table.header] == _PLAIN_PROGRAMME:
        # Five-minute records have that header too, but a programme is in whole quarter-hours.
        is_finer = any(end % QUARTER.seconds for curve in curves for end in curve.ends)
        said = "" if is_finer else ",".join(table.header)
    else:
        is_named = headers.has(value_name, headers.DRAWN)
        captions = [value_name, *(() if is_named else table.titles())]
        captions += table.header if period_columns.is_header(table.header) else ()
        said = next((text for text in captions if headers.has(text, headers.PLANNED)), "")
    if said:
        raise table.refusal("wrong_kind.programme", said=quote(said))
