"""Recognising a download, as Datadis JSON or as a table, and keeping its cells as text."""

import json
import re
from dataclasses import dataclass
from itertools import chain

from adapters.files.downloads.labels import are_counted
from adapters.tables import cups, headers
from adapters.tables.cells import BROKEN, CellCollector, Cells, Layout, TextCodes, without_repeats
from adapters.tables.columns import Columns
from adapters.tables.findings import CellError, Findings, quote, refusal
from adapters.tables.numbers import AmbiguousNumberError, decimal_mark
from adapters.tables.options import ReadOptions
from adapters.tables.table import Content, open_table
from adapters.tables.times import stamps
from adapters.tables.times.dates import require_known_epoch
from adapters.tables.times.labels import monthly_totals
from adapters.tables.times.numbered import names_quarter
from adapters.tables.units import UNITS, Unit
from adapters.text import encoding_of
from gateway.core.errors import InvalidError

_HEAD_BYTES = 1 << 16
_IMPORT, _EXPORT = "consumptionKWh", "surplusEnergyKWh"
_LIST, _ERRORS = "timeCurve", "distributorError"  # of the interface's second version
_OPENING = re.compile(rf'\s*(\[\s*\]\s*$|[\[{{].*"({_IMPORT}|{_LIST}|{_ERRORS})"\s*:)', re.DOTALL)
_MOST_ERROR_CHARACTERS = 300
# What stands for a value that is neither text nor a number, with the name of its type.
JSON_TYPES = {f"#JSON {name}": name for name in ("list", "dict", "bool")}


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


@dataclass(frozen=True, slots=True)
class Download:
    """A download's curves. A row has a date and an hour, or else a time and its season."""

    curves: dict[str | None, Cells]
    findings: Findings
    value_name: str
    unit: Unit
    decimal: str  # the mark: point or comma
    has_season: bool = False  # i-DE's form, which gives no method


def open_json(data: bytes, options: ReadOptions) -> Download | None:
    """Return Datadis JSON as a download, or None. An item's position, from 1, is its line."""
    encoding = encoding_of(data)
    if not _OPENING.match(data[:_HEAD_BYTES].decode(encoding, "replace")):
        return None
    name = options.column or (_EXPORT if options.is_export else _IMPORT)
    findings = Findings(
        {
            "format": "Datadis JSON",
            "encoding": encoding.removesuffix("-sig"),
            "separator": None,
            "time_columns": "date + time",
            "quality_column": "obtainMethod",
        }
    )
    items = _items(data.decode(encoding, "replace"), findings)
    stated = headers.unit_of(name)
    if not stated or not any(isinstance(item, dict) and name in item for item in items):
        option = "column" if options.column else None
        raise refusal("unknown_column.json_energy", name=quote(name), option=option)
    unit = UNITS[options.unit.lower()] if options.unit else stated
    if unit != stated:
        findings.warn("files.json_unit_overridden", name=quote(name), unit=unit.name)
    curves: dict[str | None, Cells] = {}
    times, methods = TextCodes(), TextCodes()
    for position, item in enumerate(items, 1):
        try:
            code, date, time, value, method = _texts(item, name)
        except CellError as error:
            findings.set_aside(position, error.message)
            continue
        if "," in value and not options.decimal:
            findings.set_aside_whole(position, "files.json_comma", value=quote(value))
            value = BROKEN
        curve = curves.setdefault(cups.normalise(code) or None, Cells.empty(2, times, methods))
        curve.lines.append(position)
        curve.times[0].codes.append(times[date])
        curve.times[1].codes.append(times[time])
        curve.values.extend([value])
        curve.qualities.codes.append(methods[method])
    return Download(curves, findings, name, unit, options.decimal or "point")


def _items(text: str, findings: Findings) -> list[object]:
    try:
        # Numbers stay text, to be read exactly and within bounds.
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise refusal("unreadable_file.bad_json", column=error.colno, line=error.lineno) from None
    except RecursionError:
        raise refusal("unreadable_file.json_nested") from None
    items = document.get(_LIST) if isinstance(document, dict) else document
    if said := isinstance(document, dict) and _error(document.get(_ERRORS)):
        if not items:
            raise refusal("distributor_error", said=said)
        findings.warn("files.datadis_error", said=said)
    if items == []:
        raise refusal("no_readings.datadis_answer")
    if not isinstance(items, list):
        raise refusal("unreadable_file.json_not_a_list", key=quote(_LIST))
    return items


def _error(errors: object) -> str:
    """Put into words what the distributors answered in place of readings."""
    keys = ("distributorName", "errorCode", "errorDescription")
    said = "; ".join(
        ", ".join(str(error[key]) for key in keys if error.get(key))
        for error in (errors if isinstance(errors, list) else [errors])
        if isinstance(error, dict)
    )
    return said and repr(said[:_MOST_ERROR_CHARACTERS])


def _texts(item: object, value_name: str) -> list[str]:
    if not isinstance(item, dict):
        raise CellError("files.item_not_object")
    texts = []
    for name in ("cups", "date", "time", value_name, "obtainMethod"):
        text = "" if item.get(name) is None else item[name]
        if not isinstance(text, str) and name != value_name:
            raise CellError("files.not_text_or_number", name=quote(name))
        texts.append(text.strip() if isinstance(text, str) else f"#JSON {type(text).__name__}")
    return texts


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
