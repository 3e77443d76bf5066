"""The file of sites to register: one row each, in the shape that the HTTP interface takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from adapters.tables import headers, limits
from adapters.tables.findings import CellError, Findings, How, quote, refusal, refuse_faults
from adapters.tables.numbers import NO_RESULT, AmbiguousNumberError, decimal_mark, parse_number
from adapters.tables.options import ReadOptions
from adapters.tables.table import Table, open_table, trim
from gateway.core.errors import TooLargeError
from gateway.core.messages import Message

_BY_PERIOD = [f"contracted_p{n}_kw" for n in range(1, 7)]
_MODBUS = "modbus_"
_MODBUS_TEXTS = ("template", "transport", "host", "serial_port", "parity", "word_order")
_MODBUS_NUMBERS = (
    "port",
    "device_id",
    "baud_rate",
    "stop_bits",
    "poll_seconds",
    "timeout_seconds",
    "ct_ratio",
)
_TEXTS = ("code", "unit", "cups", "tariff", *(_MODBUS + name for name in _MODBUS_TEXTS))
_NUMBERS = (
    "contracted_kw",
    *_BY_PERIOD,
    "loss_percent",
    "weight",
    "generation_kw",
    *(_MODBUS + name for name in _MODBUS_NUMBERS),
)
_FIELDS = {
    **{headers.key(name): name for name in (*_TEXTS, *_NUMBERS)},
    **{f"potenciap{n}kw": name for n, name in enumerate(_BY_PERIOD, 1)},
    "codigo": "code",
    "unidad": "unit",
    "tarifa": "tariff",
    "potenciacontratadakw": "contracted_kw",
    "perdidas": "loss_percent",
    "peso": "weight",
    "generacionkw": "generation_kw",
}

_TECHNICAL = frozenset(["contracted", "loss", "losses", "modbus", "perdidas", "potencia", "valid"])
_CLEAR = "null"  # an empty cell keeps what is stored, and this word clears it


@dataclass(frozen=True, slots=True)
class SitesFile:
    rows: list[tuple[int, dict[str, Any]]]  # each one's line and fields, without the blank ones
    how: How

    def over(self, devices: Mapping[str, dict[str, Any]]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the rows, with the fields of each site's stored device that its row leaves out."""
        for line, row in self.rows:
            if given := row.get("modbus"):
                device = devices.get(row.get("code", ""), {}) | given
                yield line, row | {"modbus": {n: v for n, v in device.items() if v is not None}}
            else:
                yield line, row


def read_sites(data: bytes, options: ReadOptions) -> SitesFile:
    """Read sites, checking only the rows' form. Of the options, `sheet` and `decimal` apply."""
    table = open_table(data, _score, "code,unit,cups,tariff,contracted_kw", options.sheet)
    fields = _fields(table)
    findings = Findings()
    rows = {}
    for line, cells in table.rows():
        row = {name: text for name, text in zip(fields, map(trim, cells), strict=False) if text}
        if table.overflows(cells):
            findings.set_aside(line, table.overflow_message())
        elif not _is_remark(row, [text for text in map(trim, cells) if text]):
            rows[line] = {name: text for name, text in row.items() if name}
        if len(rows) > limits.MAX_SITES:
            raise TooLargeError("file_too_large.sites", most=limits.MAX_SITES)
    mark = options.decimal or _decimal_mark(rows)
    sites = [(line, _site(line, row, mark, findings)) for line, row in rows.items()]
    refuse_faults("bad_rows", Message("files.no_site_read"), findings.bad_rows)
    if not sites:
        raise refusal("empty_file.no_sites")
    return SitesFile(sites, {"format": "table", **table.how, "decimal": mark})


def _score(cells: list[str]) -> int:
    return sum(headers.key(cell) in _FIELDS for cell in cells)


def _fields(table: Table) -> list[str]:
    """Name each column's field. Columns of the user's own, such as an address, have none."""
    fields: list[str] = []
    for header in table.header:
        name = _FIELDS.get(headers.key(header), "")
        if (name and name in fields) or (not name and _is_doubtful(header)):
            code = "unknown_column.repeated_for_sites" if name else "unknown_column.for_sites"
            columns = Message("files.site_columns")
            raise table.refusal(code, header=quote(header), columns=columns)
        fields.append(name)
    return fields


def _is_remark(row: dict[str, str], texts: list[str]) -> bool:
    """Say whether a row is a total, a note or more of the header."""
    if headers.is_note(texts) or _score(texts) == len(texts):
        return True
    is_site = any(character.isdigit() for character in row.get("cups", "") + row.get("tariff", ""))
    return not is_site and headers.key(texts[0]) in headers.TOTAL


def _is_doubtful(header: str) -> bool:
    """Say whether an unknown column looks meant for Relevo, so that ignoring it would mislead."""
    resembles = get_close_matches(headers.key(header), _FIELDS, n=1, cutoff=0.8)
    return bool(resembles or headers.unit_of(header)) or headers.has(header, _TECHNICAL)


def _decimal_mark(rows: dict[int, dict[str, str]]) -> str:
    cells = [
        (line, row[name])
        for line, row in rows.items()
        for name in _NUMBERS
        if row.get(name, _CLEAR).lower() != _CLEAR
    ]
    try:
        return decimal_mark(text for _, text in cells)
    except AmbiguousNumberError as doubt:
        raise doubt.refusal(next(line for line, text in cells if text == doubt.text)) from None


def _site(line: int, row: dict[str, str], mark: str, findings: Findings) -> dict[str, Any]:
    cleared = [name for name, text in row.items() if name != "code" and text.lower() == _CLEAR]
    row = {name: text for name, text in row.items() if name not in cleared}
    site: dict[str, Any] = {name: row[name] for name in _TEXTS if name in row}
    site |= {name: None for name in cleared if name not in _BY_PERIOD}
    for name in (name for name, text in site.items() if text == NO_RESULT):
        findings.set_aside(line, "files.formula_without_result", column=name)
    numbers: dict[str, Decimal] = {}
    for name in (name for name in _NUMBERS if name in row):
        text = row[name].removesuffix("%").rstrip() if name == "loss_percent" else row[name]
        try:
            numbers[name] = parse_number(text, mark)
        except CellError as error:
            findings.set_aside(line, "files.in_column", column=name, name=name, error=error.message)
    site |= {name: number for name, number in numbers.items() if name not in _BY_PERIOD}
    if periods := [name for name in _BY_PERIOD if name in row]:
        if "contracted_kw" in row:
            findings.set_aside(line, "files.contracted_twice", column="contracted_kw")
        elif periods != _BY_PERIOD[: max(len(periods), 2)]:
            missing = next(name for name in _BY_PERIOD if name not in row)
            findings.set_aside(line, "files.period_power_blank", column=missing, missing=missing)
        site["contracted_kw"] = [numbers[name] for name in periods if name in numbers]
    if fields := [name for name in site if name.startswith(_MODBUS)]:
        device = {name.removeprefix(_MODBUS): site.pop(name) for name in fields}
        site["modbus"] = None if _MODBUS + "template" in cleared else device
    return site
