"""Datadis JSON. An item's position, from 1, stands for its line."""

import io
import json
import re

from adapters.files.downloads.download import Download
from adapters.tables import cups, headers
from adapters.tables.cells import BROKEN, Cells
from adapters.tables.compact_columns import TextCodes
from adapters.tables.findings import CellError, Findings, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.units import UNITS
from adapters.text import encoding_of
from gateway.core.messages import Message

_HEAD_BYTES = 1 << 16
_IMPORT, _EXPORT = "consumptionKWh", "surplusEnergyKWh"
_LIST, _ERRORS = "timeCurve", "distributorError"  # of the interface's second version
_OPENING = re.compile(rf'\s*(\[\s*\]\s*$|[\[{{].*"({_IMPORT}|{_LIST}|{_ERRORS})"\s*:)', re.DOTALL)
_MOST_ERROR_CHARACTERS = 300


def open_json(data: bytes, options: ReadOptions) -> Download | None:
    """Return a Datadis JSON file as a download, or None if it is not one."""
    encoding = encoding_of(io.BytesIO(data))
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
        raise refusal(
            "unknown_column.json_energy",
            name=quote(name),
            option="column" if options.column else None,
        )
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
            findings.set_aside_whole(position, Message("files.json_comma", value=quote(value)))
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
        raise refusal(
            "unreadable_file.json_broken", column=error.colno, line=error.lineno
        ) from None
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
        texts.append(text.strip() if isinstance(text, str) else f"a {type(text).__name__}")
    return texts
