"""Datadis JSON. An item's position, from 1, stands for its line."""

import json
import re

from adapters.files.downloads.download import Download
from adapters.tables import cups, headers
from adapters.tables.cells import BROKEN, Cells
from adapters.tables.compact_columns import Codes
from adapters.tables.findings import Findings, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.units import UNITS

_HEAD_BYTES = 1 << 16
_IMPORT, _EXPORT = "consumptionKWh", "surplusEnergyKWh"
_LIST, _ERRORS = "timeCurve", "distributorError"  # of the interface's second version
_OPENING = re.compile(rf'\s*(\[\s*\]\s*$|[\[{{].*"({_IMPORT}|{_LIST}|{_ERRORS})"\s*:)', re.DOTALL)
_MOST_ERROR_CHARACTERS = 300


def open_json(data: bytes, options: ReadOptions) -> Download | None:
    """Give None if the file is not Datadis JSON."""
    encoding = json.detect_encoding(data)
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
        detail = f"No item has an energy called {quote(name)}. Give a list of Datadis readings."
        raise refusal("unknown_column", detail, option="column" if options.column else None)
    unit = UNITS[options.unit.lower()] if options.unit else stated
    if unit != stated:
        findings.warn(f"{quote(name)} was read as {unit.name}, as the unit option says.")
    curves: dict[str | None, Cells] = {}
    times, methods = Codes(), Codes()
    for position, item in enumerate(items, 1):
        try:
            code, date, time, value, method = _texts(item, name)
        except ValueError as error:
            findings.set_aside(position, str(error))
            continue
        if "," in value and not options.decimal:
            detail = f"{quote(value)} has a comma. Set the decimal option."
            findings.set_aside_whole(position, detail)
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
        detail = f"The JSON is broken or cut short at column {error.colno}. Download it again."
        raise refusal("unreadable_file", detail, line=error.lineno) from None
    except RecursionError:
        detail = "The JSON is nested too deeply. Give a list of Datadis readings."
        raise refusal("unreadable_file", detail) from None
    items = document.get(_LIST) if isinstance(document, dict) else document
    if said := isinstance(document, dict) and _error(document.get(_ERRORS)):
        if not items:
            detail = f"Datadis sent no readings, and this error: {said}. Download it again later."
            raise refusal("distributor_error", detail)
        findings.warn(f"Datadis also sent an error, so readings may be missing: {said}.")
    if items == []:
        detail = (
            "Datadis's answer has no readings. Check the CUPS and the dates that you asked for."
        )
        raise refusal("no_readings", detail)
    if not isinstance(items, list):
        detail = f"The JSON is not a list of readings, and has none under {quote(_LIST)}."
        raise refusal("unreadable_file", detail)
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
        raise ValueError("The item is not an object.")
    texts = []
    for name in ("cups", "date", "time", value_name, "obtainMethod"):
        text = "" if item.get(name) is None else item[name]
        if not isinstance(text, str) and name != value_name:
            raise ValueError(f"{quote(name)} is neither text nor a number.")
        texts.append(text.strip() if isinstance(text, str) else f"a {type(text).__name__}")
    return texts
