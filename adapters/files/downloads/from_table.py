"""The downloads that are tables, recognised by their headers."""

from itertools import chain

from adapters.files.downloads.download import Download
from adapters.files.downloads.labels import are_counted
from adapters.tables import headers
from adapters.tables.cells import CellCollector, Cells, Layout
from adapters.tables.columns import Columns
from adapters.tables.compact_columns import without_repeats
from adapters.tables.findings import Findings
from adapters.tables.numbers import AmbiguousNumberError, decimal_mark
from adapters.tables.options import ReadOptions
from adapters.tables.table import Content, open_table
from adapters.tables.times import stamps
from adapters.tables.times.dates import require_known_epoch
from adapters.tables.times.labels import monthly_totals
from adapters.tables.times.numbered import names_quarter
from adapters.tables.units import UNITS
from gateway.core.errors import InvalidError

_ROLES = {
    key: role
    for role, keys in {
        "cups": "cups",
        "date": "fecha date data",
        "hour": "hora time",
        "method": (
            "metodoobtencion metododeobtencion metodeobtencio metodedobtencio obtainmethod "
            "realestimado realestimada realestimat lecturarealestimada"
        ),
        "stamp": "fechahora",
        "season": "invver",
    }.items()
    for key in keys.split()
}
_BY_HOUR = {"cups", "date", "hour", "method"}
_BY_SEASON = {"cups", "stamp", "season"}


def open_download_table(data: Content, options: ReadOptions) -> Download | None:
    """Return a table as a download, or None if it does not have a download's headers."""
    try:
        table = open_table(data, lambda names: int(bool(_roles(names))), "", options.sheet)
    except InvalidError:
        return None
    at, columns = _roles(table.header), Columns.of(table)
    has_season = at.keys() >= _BY_SEASON
    times = (at["stamp"], at["season"]) if has_season else (at["date"], at["hour"])
    if any(map(stamps.is_month, columns.samples[times[0]][:1])):
        raise monthly_totals(table.header_line)
    if columns.named(headers.QUARTER_OF_HOUR) or any(map(names_quarter, columns.samples[times[1]])):
        return None
    require_known_epoch(table, times[0], columns.samples[times[0]])
    value = columns.value(options, set(at.values()), "kwh")
    marks = [] if has_season else [at["method"]]
    marks += columns.with_quality_words({*at.values(), value}, times[0])
    findings = Findings({"format": None, **table.how, "time_columns": columns.name(*times)})
    findings.how["quality_column"] = columns.name(*marks) or None
    # UFD leaves out the unit that CCH-CONS fixes.
    is_bare = not has_season and headers.key(columns.heading(value)) in {"consumo", "consum"}
    unit = UNITS["kwh"] if is_bare and not options.unit else columns.unit(value, options, findings)

    last_header_line = columns.units[0] if columns.units else table.header_line
    layout = Layout(last_header_line, [(time,) for time in times], value, marks, at["cups"])
    collector = CellCollector(table, layout, findings)
    collector.collect()
    curves = collector.curves
    findings.how["format"] = "i-DE" if has_season else _format(columns.name(value), curves)
    mark = options.decimal or _decimal(curves, is_whole=has_season)
    return Download(curves, findings, columns.name(value), unit, mark, has_season)


def _roles(names: list[str]) -> dict[str, int]:
    """Return the column of each role, or nothing if these are not a download's headers."""
    found = {role: at for at, name in enumerate(names) if (role := _ROLES.get(headers.key(name)))}
    return found if found.keys() >= _BY_HOUR or found.keys() >= _BY_SEASON else {}


def _format(value_name: str, curves: dict[str | None, Cells]) -> str:
    """Name the format. CCH-CONS and Datadis have the same headers, so their hours decide."""
    if "ae" in headers.words(value_name):
        return "CCH-CONS (e-distribución)"
    hours = (text for curve in curves.values() for text in curve.times[1])
    return "CCH-CONS" if are_counted(hours) else "Datadis CSV"


def _decimal(curves: dict[str | None, Cells], *, is_whole: bool) -> str:
    """Judge the column. If it fits both marks, `1,234` has the formats' decimal comma.

    In a column of whole Wh, such a number is in doubt.
    """
    columns = [curve.values for curve in curves.values()]
    try:
        return decimal_mark(without_repeats(chain(*columns)))
    except AmbiguousNumberError as doubt:
        if not is_whole and not any("." in text for text in chain(*columns)):
            return "comma"
        curve = next(curve for curve in curves.values() if doubt.text in curve.values)
        raise doubt.refusal(curve.lines[list(curve.values).index(doubt.text)]) from None
