"""From a download's bytes to its curves."""

from functools import lru_cache

from adapters.files import cups
from adapters.files.cells import Cells
from adapters.files.downloads.days import Placed
from adapters.files.downloads.download import Download
from adapters.files.downloads.from_json import open_json
from adapters.files.downloads.from_table import open_download_table
from adapters.files.downloads.rows import Rows
from adapters.files.findings import by_line, listed, on_lines, quote, refusal, refusal_by_line
from adapters.files.meter_file import MeterFile
from adapters.files.options import ReadOptions
from adapters.files.spans import overlaps, period_of, span_of
from adapters.files.stamps import HOUR
from adapters.files.table import Content
from gateway.rules.metering import MAX_KW, MeterReading
from gateway.rules.periods import ALWAYS, Period


def read_download(data: Content, options: ReadOptions, within: Period = ALWAYS) -> MeterFile | None:
    """Read a download as `read_meter` reads any meter file, or give None if it is not one."""
    download = open_json(data, options) if isinstance(data, bytes) else None
    download = download or open_download_table(data, options)
    return _Reader(download, options, within).read() if download else None


class _Reader:
    def __init__(self, download: Download, options: ReadOptions, within: Period) -> None:
        self._download = download
        self._findings = download.findings
        self._wanted = options.cups
        self._within = span_of(within)
        self._rows = Rows(download, options)
        self._period = lru_cache(maxsize=1 << 18)(period_of)
        self._valueless: dict[int, Period] = {}
        self._repeated: list[int] = []
        self._lengths: set[int] = set()
        self._edges: list[int] = []

    def read(self) -> MeterFile:
        findings = self._findings
        curves = {code: self._curve(cells) for code, cells in self._chosen().items()}
        if not self._edges:
            if findings.bad_rows:
                raise refusal_by_line("no_readings", "No row can be used.", findings.bad_rows)
            raise refusal(
                "no_readings", f"No row has a value in {quote(self._download.value_name)}."
            )
        self._sum_up()
        bad_lines = {fault.line for fault in findings.bad_rows}
        return MeterFile(
            curves,
            findings.warnings,
            by_line(findings.bad_rows),
            findings.how,
            {line: period for line, period in self._valueless.items() if line in bad_lines},
            period_of((min(self._edges), max(self._edges))),
            self._rows.clock.zone,
        )

    def _chosen(self) -> dict[str | None, Cells]:
        curves = dict(self._download.curves)
        named = [code for code in curves if code and code.isprintable()]
        for code in curves.keys() - {*named}:
            if code or named:
                for line in curves.pop(code).lines:
                    self._findings.set_aside(line, "The CUPS is blank or unreadable.")
        if self._wanted and curves:
            wanted = cups.normalise(self._wanted)
            if named and wanted not in named:
                held = listed([quote(code) for code in named])
                detail = f"The file holds {held}, not {quote(wanted)}. Check the cups option."
                raise refusal("cups_not_in_file", detail, option="cups")
            curves = {wanted: curves[wanted if named else None]}
        cups.warn_if_wrong([code for code in curves if code], self._findings)
        return curves

    def _curve(self, cells: Cells) -> list[MeterReading]:
        rows = self._distinct(self._rows.place(cells))
        spans = [span_of(reading.period) for reading in rows]
        if faults := overlaps(zip(spans, rows.values(), strict=True)):
            raise refusal_by_line("overlapping_periods", "The readings conflict.", faults)
        self._lengths |= {end - start for start, end in spans if end - start <= HOUR}
        self._edges += [spans[0][0], spans[-1][1]] if spans else []
        start, end = self._within
        return [r for r, span in zip(rows, spans, strict=True) if span[0] < end and start < span[1]]

    def _distinct(self, placed: list[Placed]) -> dict[MeterReading, int]:
        """Give each reading with its line."""
        unit, rows = self._download.unit, dict[MeterReading, int]()
        for span, (line, _, _, number, estimated) in placed:
            period, seconds = self._period(span), span[1] - span[0]
            if number is not None and unit.kw(number, seconds) <= MAX_KW:
                reading = MeterReading(period, unit.kwh(number, seconds), estimated)
                if rows.setdefault(reading, line) != line:
                    self._repeated.append(line)
                continue
            self._valueless[line] = period
            if number is not None:
                detail = f"{number} {unit.name} is more than any site can draw."
                self._findings.set_aside(line, detail, self._download.value_name)
        return rows

    def _sum_up(self) -> None:
        download, findings = self._download, self._findings
        findings.how.update(
            column=download.value_name,
            unit=download.unit.name,
            decimal=download.decimal,
            interval_minutes=min(self._lengths) // 60 if len(self._lengths) == 1 else None,
        )
        for lines, what in (
            (self._rows.blank, "Rows with no value are unknown, not zero"),
            (
                self._rows.no_method,
                "Rows with no method count as estimated, so they make no verdict final",
            ),
            (self._repeated, "Rows given twice were read once"),
        ):
            if lines:
                findings.warn(f"{what}: {on_lines(lines)}.")
        if findings.how["format"] == "Datadis JSON" and (findings.warnings or findings.bad_rows):
            findings.warn("In JSON, a line number is an item's position, counted from 1.")
