"""Meter files: the energy that one or more supply points drew in each period."""

import codecs
import io
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import IO

from adapters.files import archives, simel, simel_layouts
from adapters.files.archives import Member
from adapters.files.downloads import read_download
from adapters.files.merging import Merger, Source, in_member
from adapters.files.meter_file import MeterFile, Progress
from adapters.files.meter_table import TableReader
from adapters.files.options import ReadOptions
from adapters.files.series import Series
from adapters.files.spans import span_of
from adapters.files.table import Content
from gateway.rules.errors import InvalidError
from gateway.rules.metering import MeterReading
from gateway.rules.periods import ALWAYS, Period

__all__ = ["MeterFile", "read_meter", "write_meter"]

_IN_MEMORY_BYTES = 16 * 2**20
# A member refused for one of these is about something else, and its archive may still serve.
_FOREIGN = {"no_header", "unreadable_file", "empty_file", "cups_not_in_file"}


def read_meter(
    data: bytes | IO[bytes],
    options: ReadOptions,
    within: Period = ALWAYS,
    progress: Progress = lambda _: None,
) -> MeterFile:
    """Read what can be read, and set bad rows aside. Raises InvalidError if in doubt.

    Every row is checked, but only the readings that overlap `within` are kept. A stream must seek.
    """
    source = io.BytesIO(data) if isinstance(data, bytes) else data
    size = source.seek(0, io.SEEK_END) or 1
    merger, done = Merger(options, span_of(within)), 0.0

    def advance(share: float) -> None:
        """Take the share done of what has been taken from the source for this member."""
        progress(done + (source.tell() / size - done) * min(share, 1))

    for member in archives.members(source):
        name = member.name or options.filename or ""
        try:
            if layout := simel_layouts.recognise(member.head):
                merger.add(simel.read(member, name, layout, options, advance))
            else:
                merger.add(_read_other(member, name, options, advance))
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
    for reading in readings:
        start, end = reading.period.start.astimezone(zone), reading.period.end.astimezone(zone)
        row = f"{start.isoformat()},{end.isoformat()},{reading.kwh:f}"
        if has_quality:
            row += ",estimated" if reading.estimated else ",real"
        rows.append(row)
    return "\n".join(rows) + "\n"


def _read_other(member: Member, name: str, options: ReadOptions, progress: Progress) -> Source:
    with _content(member) as data:
        if download := read_download(data, name, options):
            return replace(download, name=member.name)
        series = Series(data, options, "kwh")
    table = TableReader(series, name).read(lambda rows: progress(rows / max(series.row_count, 1)))
    return replace(table, name=member.name)


@contextmanager
def _content(member: Member) -> Iterator[Content]:
    """A large text table goes to a temporary file. JSON and workbooks can only be read whole."""
    if member.head.removeprefix(codecs.BOM_UTF8).lstrip().startswith((b"PK", b"[", b"{")):
        yield member.read()
        return
    start = member.stream.read(_IN_MEMORY_BYTES)
    if not (more := member.stream.read(1)):
        yield start
        return
    with tempfile.NamedTemporaryFile(prefix="relevo-table-") as file:
        file.writelines((start, more))
        shutil.copyfileobj(member.stream, file)
        file.flush()
        yield Path(file.name)
