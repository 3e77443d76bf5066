"""Programmes in XML: REE's P48, and IEC 62325 schedules. Their times are UTC."""

import re
from dataclasses import dataclass

from adapters.files import xml_tree
from adapters.files.programme_builder import ProgrammeBuilder, ProgrammeFile
from adapters.files.xml_tree import Node
from adapters.tables.findings import CellError, Findings, quote, quoted_list, refusal
from adapters.tables.numbers import parse_number
from adapters.tables.options import ReadOptions
from adapters.tables.spans import Span
from adapters.tables.units import UNITS, Unit, chosen_unit
from gateway.core.messages import Message
from gateway.core.periods import parse_instant

_FORMATS = {
    "P48": "p48",
    "P48Cierre": "p48",
    "Schedule_MarketDocument": "iec_62325",
    "PlannedResourceSchedule_MarketDocument": "iec_62325",
}
_UNIT_TAGS = ("UnidadMedida", "measurement_Unit.name", "measure_Unit.name")
_UNITS = {"MAW": UNITS["mw"], "MWH": UNITS["mwh"], "KWT": UNITS["kw"], "KWH": UNITS["kwh"]}
_RESOLUTIONS = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
_QUANTITY = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True, slots=True)
class Schedule:
    """One time series of a file."""

    format: str
    node: Node
    code: str  # of its programming unit, if it names one
    id: str
    sells: bool

    @property
    def name(self) -> str:
        return self.code or self.id


class XmlProgrammes:
    """Picks one programming unit's series out of one or more files."""

    def __init__(self, series: str | None, unit_code: str | None) -> None:
        self._series, self._unit_code = series, unit_code
        self._wanted = (series or unit_code or "").lower()
        self._names: dict[str, None] = {}
        self._matching: dict[str, list[Schedule]] = {}  # by file
        self._first: dict[str, list[Schedule]] = {}  # those of the first unit met

    def scan(self, file: str, data: bytes) -> None:
        formats, found = [], []

        def on_root(root: Node) -> None:
            if root.name not in _FORMATS:
                raise refusal("unreadable_file.xml_root", root=quote(root.name))
            formats.append(_FORMATS[root.name])

        def on_child(node: Node) -> None:
            if node.name in ("SeriesTemporales", "TimeSeries", "PlannedResource_TimeSeries"):
                found.append(node.line)
                self._consider(file, _schedule(formats[0], node))

        xml_tree.walk(data, on_root, on_child)
        if not found:
            raise refusal("empty_programme.no_series")

    def chosen(self) -> dict[str, list[Schedule]]:
        """Return the unit's series by file, or refuse if nothing shows which they are."""
        if self._matching or not self._names:
            return self._matching
        if len(self._names) == 1 and not self._series:
            return self._first
        choices = quoted_list(self._names)
        if self._series:
            raise refusal("unknown_series.absent", series=quote(self._series), choices=choices)
        code = "several_series.none_for_unit" if self._unit_code else "several_series.choose"
        unit, count = quote(self._unit_code or ""), len(self._names)
        raise refusal(code, count=count, unit=unit, choices=choices)

    def read(self, schedules: list[Schedule], options: ReadOptions) -> ProgrammeFile:
        """Read the chosen series of one file."""
        first = schedules[0]
        findings = Findings({"format": first.format, "series": first.name})
        buying = [schedule for schedule in schedules if not schedule.sells]
        if not buying:
            raise refusal("unknown_series.only_sells", name=quote(first.name), line=first.node.line)
        if len(buying) < len(schedules):
            findings.warn("files.sales_left_out", name=quote(first.name))
        if self._unit_code and first.code and not self._matching:
            findings.warn("files.programme_of_other_unit", unit=quote(first.code))
        builder = ProgrammeBuilder(findings)
        for schedule in buying:
            _read_series(schedule.node, options, builder, findings)
        return builder.finish(quote(first.name))

    def _consider(self, file: str, schedule: Schedule) -> None:
        self._names[schedule.name] = None
        names = (schedule.name, schedule.id) if self._series else (schedule.name,)
        if self._wanted and self._wanted in map(str.lower, names):
            self._matching.setdefault(file, []).append(schedule)
        elif len(self._names) == 1:
            self._first.setdefault(file, []).append(schedule)


def _schedule(file_format: str, node: Node) -> Schedule:
    buyer, seller = node.get("UPSalida", "registeredResource.mRID"), node.get("UPEntrada")
    series_id = node.get("IdentificacionSeriesTemporales", "mRID") or f"line {node.line}"
    return Schedule(file_format, node, buyer or seller, series_id, bool(seller) and not buyer)


def _read_series(
    node: Node, options: ReadOptions, builder: ProgrammeBuilder, findings: Findings
) -> None:
    written = node.get(*_UNIT_TAGS)
    if written and written.upper() not in _UNITS:
        raise refusal(
            "unknown_measure_unit.xml", written=quote(written), units=_UNITS, line=node.line
        )
    unit = chosen_unit(
        _UNITS.get(written.upper()), options.unit, Message("files.the_series"), node.line, findings
    )
    curve_type = node.get("curveType") or "A01"
    if curve_type not in ("A01", "A03"):
        raise refusal("unreadable_file.curve_type", curve_type=quote(curve_type), line=node.line)
    findings.how.update(unit=unit.name, timezone="UTC")
    for period in node.all("Periodo", "Period", "Series_Period"):
        try:
            span, step = _span_and_step(period)
        except CellError as error:
            findings.set_aside(period.line, error.message)
        else:
            findings.how["interval_minutes"] = step // 60
            _read_period(period, span, step, unit, builder, findings, holds=curve_type == "A03")


def _span_and_step(period: Node) -> tuple[Span, int]:
    ends = period.get("IntervaloTiempo").split("/")
    for interval in period.all("timeInterval"):
        ends = [interval.get("start"), interval.get("end")]
    try:
        start, end = (int(parse_instant(text).timestamp()) for text in ends)
    except ValueError:
        raise CellError("files.xml_not_an_interval", ends=quote("/".join(ends))) from None
    resolution = period.get("Resolucion", "resolution")
    if resolution not in _RESOLUTIONS:
        raise CellError("files.resolution", resolution=quote(resolution), resolutions=_RESOLUTIONS)
    if end <= start or (end - start) % _RESOLUTIONS[resolution]:
        raise CellError("files.xml_uneven_interval", resolution=resolution)
    return (start, end), _RESOLUTIONS[resolution]


def _read_period(
    period: Node,
    span: Span,
    step: int,
    unit: Unit,
    builder: ProgrammeBuilder,
    findings: Findings,
    *,
    holds: bool,
) -> None:
    """Read a period's points. With `holds`, each lasts until the next, or the period's end."""
    count = (span[1] - span[0]) // step
    points = _points(period, count, findings)
    positions = sorted(points)
    covered = 0
    for position, following in zip(positions, [*positions[1:], count + 1], strict=False):
        point, length = points[position], following - position if holds else 1
        start, text = span[0] + (position - 1) * step, point.get("Ctd", "quantity")
        covered += length
        try:
            if not _QUANTITY.fullmatch(text):
                raise CellError("files.xml_not_a_number", text=quote(text))
            value = parse_number(text, "point")
            builder.add((start, start + length * step), point.line, value, unit, step)
        except CellError as error:
            findings.set_aside(point.line, "files.xml_at_position", position=position, error=error)
    if covered < count:
        findings.warn("files.xml_gaps", count=count - covered, total=count, line=period.line)


def _points(period: Node, count: int, findings: Findings) -> dict[int, Node]:
    points: dict[int, Node] = {}
    for point in period.all("Intervalo", "Point"):
        text = point.get("Pos", "position")
        position = int(text) if re.fullmatch(r"[0-9]{1,9}", text) else 0
        if not 1 <= position <= count:
            findings.set_aside(point.line, "files.xml_bad_position", text=quote(text), count=count)
        elif points.setdefault(position, point) is not point:
            findings.set_aside(point.line, "files.xml_position_twice", position=position)
    return points
