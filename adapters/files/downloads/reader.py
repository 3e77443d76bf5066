"""From a download's bytes to its curves."""

from decimal import Decimal

from adapters.files.downloads.days import Placed
from adapters.files.downloads.download import Download, open_download_table, open_json
from adapters.files.downloads.rows import RowReader
from adapters.files.meters.curves import Curve
from adapters.files.meters.meter_file import SourceFile
from adapters.files.meters.precedence import Part
from adapters.tables import cups
from adapters.tables.cells import Cells
from adapters.tables.findings import on_lines, quote, quoted_list, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.spans import Span, period_of, refuse_overlaps
from adapters.tables.table import Content
from adapters.tables.times.stamps import HOUR
from gateway.core.messages import Message
from gateway.metering.rules.meter_readings import MAX_KW


def read_download(data: Content, name: str, options: ReadOptions) -> SourceFile | None:
    """Read the file called `name` as a download, or return None if it is not one."""
    download = open_json(data, options) if isinstance(data, bytes) else None
    download = download or open_download_table(data, options)
    return _Reader(download, name, options).read() if download else None


class _Reader:
    def __init__(self, download: Download, name: str, options: ReadOptions) -> None:
        self._download = download
        self._findings = download.findings
        self._wanted = options.cups
        self._rows = RowReader(download, options)
        self._source = SourceFile(name, self._findings, self._rows.clock.zone)
        self._repeated: list[int] = []
        self._lengths: set[int] = set()

    def read(self) -> SourceFile:
        findings = self._findings
        curves = self._chosen()
        self._download.curves.clear()  # so that each curve's cells go once it is read
        parts = self._source.parts = {code: self._part(curves.pop(code)) for code in list(curves)}
        if not any(part.curve for part in parts.values()):
            raise findings.nothing_usable(
                "no_readings.no_value", name=quote(self._download.value_name)
            )
        self._describe()
        return self._source

    def _chosen(self) -> dict[str | None, Cells]:
        curves = dict(self._download.curves)
        named = [code for code in curves if code and code.isprintable()]
        for code in curves.keys() - {*named}:
            if code or named:
                for line in curves.pop(code).lines:
                    self._findings.set_aside(line, "files.cups_unreadable")
        if self._wanted and curves:
            wanted = cups.normalise(self._wanted)
            if named and wanted not in named:
                held = quoted_list(named)
                raise refusal("cups_not_in_file.download", held=held, wanted=quote(wanted))
            curves = {wanted: curves[wanted if named else None]}
        cups.warn_if_wrong(curves, self._findings)
        return curves

    def _part(self, cells: Cells) -> Part:
        faults_before, broken = len(self._findings.bad_rows), self._findings.broken
        placed = self._rows.place(cells)
        rows = self._distinct(placed)
        refuse_overlaps((span, line) for (span, _, _), line in rows.items())
        self._lengths |= {end - start for (start, end), _, _ in rows if end - start <= HOUR}
        curve = Curve.of((start, end, str(kwh), flag) for (start, end), kwh, flag in rows)
        blank = {line for line, value in zip(cells.lines, cells.values, strict=True) if not value}
        faulty = {fault.line for fault in self._findings.bad_rows[faults_before:]}
        bad = {row.line: span for span, row in placed if row.line in faulty or row.line in broken}
        self._source.bad_row_periods |= {line: period_of(span) for line, span in bad.items()}
        absent = [span for span, row in placed if row.line in blank]
        return Part.of(self._source.name, curve, list(bad.values()), absent)

    def _distinct(self, placed: list[Placed]) -> dict[tuple[Span, Decimal, bool], int]:
        """Return each reading with its line."""
        unit, rows = self._download.unit, dict[tuple[Span, Decimal, bool], int]()
        for span, (line, _, _, number, estimated) in placed:
            seconds = span[1] - span[0]
            if number is None:
                continue
            if unit.kw(number, seconds) > MAX_KW:
                message = Message("files.over_site_limit", value=number, unit=unit.name)
                self._findings.set_aside(line, message, self._download.value_name)
            elif rows.setdefault((span, unit.kwh(number, seconds), estimated), line) != line:
                self._repeated.append(line)
        return rows

    def _describe(self) -> None:
        download, findings = self._download, self._findings
        findings.how.update(
            column=download.value_name,
            unit=download.unit.name,
            decimal=download.decimal,
            interval_minutes=min(self._lengths) // 60 if len(self._lengths) == 1 else None,
        )
        for lines, code in (
            (self._rows.blank, "files.rows_without_value"),
            (self._rows.no_method, "files.rows_without_method"),
            (self._repeated, "files.rows_given_twice"),
        ):
            if lines:
                findings.warn(code, lines=on_lines(lines))
        if findings.how["format"] == "Datadis JSON" and (findings.warnings or findings.bad_rows):
            findings.warn("files.json_line_number")
