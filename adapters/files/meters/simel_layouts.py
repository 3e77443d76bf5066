"""The layouts of SIMEL's curve files, and what their cells mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from enum import IntEnum

from adapters.files.meters.precedence import base_name
from adapters.tables.findings import CellError, quote, refusal
from adapters.tables.times.stamps import HOUR, QUARTER
from adapters.tables.units import UNITS, Unit
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.metering.rules.meter_readings import MAX_KW

_OPENING = re.compile(r"(?a)[^;]*;(\d\d;)?\d{4}/\d\d/\d\d \d\d:\d\d(:\d\d)?;[01];")
_FIRST_CELL = re.compile(r"(?a)[^;, ]*\d[^;, ]*;")  # a code, where a table has a header or a title
_TIME = re.compile(r"(?a)(20\d\d)/(\d\d)/(\d\d) (\d\d):(\d\d)(?::(\d\d))?")
_NUMBER = re.compile(r"(?a)\d{1,15}(\.\d{1,9})?")
_THOUSANDS = re.compile(r"(?a)[1-9]\d{0,2}\.\d{3}")
_RESAVED = re.compile(
    r"(?a)ES\d{16}[A-Z]{2}\w{0,2}\W+(11\W+)?\d+/\d+/\d+ \d+:\d\d(:\d\d)?\W+[01]\b"
)
_INVALID_FROM = 128  # of a value's quality
_HEAD_ROWS = 50


class Grade(IntEnum):
    REAL = 0
    PROVISIONAL = 1  # measured, but not firm
    ESTIMATED = 2
    INVALID = 3


_METHODS = {
    **dict.fromkeys((1, 2, 3), Grade.REAL),
    **dict.fromkeys((4, 5, 6), Grade.PROVISIONAL),
    **dict.fromkeys((7, 8, 9, 10, 11, 22), Grade.ESTIMATED),
}
# PO 10.5: a real curve (1) and one adjusted to a real balance (3) are firm, and profiles are not.
_F5D_METHODS = {**dict.fromkeys((1, 3), Grade.REAL), **dict.fromkeys((2, 4, 5, 6), Grade.ESTIMATED)}
_SELF_CONSUMPTION = "files.simel_holds.self_consumption"
# What SIMEL's other files hold, by the first word of their names.
_OTHER_FILES = {
    name: holds
    for names, holds in {
        "A5D B5D": _SELF_CONSUMPTION,
        "F3": "files.simel_holds.electro_intensive",
        "MHCIL MCIL345 MCIL345QH MCILQH MEDIDAS": "files.simel_holds.generators",
        "EPFPF EPFPFQH PMEST PMESTQH": "files.simel_holds.boundaries",
        "MAGCL": "files.simel_holds.aggregates",
        "CUPSDAT CUPS45 CUPSCAU CILDAT CILCAU AGRECL": "files.simel_holds.inventory",
    }.items()
    for name in names.split()
}


@dataclass(frozen=True, slots=True)
class Layout:
    """Positions count from 0. The season flag follows the time."""

    name: str
    seconds: int
    unit: Unit
    widths: range  # not counting what follows a closing semicolon
    time: int
    marks: Mapping[str, int]  # where the value's quality, the method and the firm flag are
    methods: Mapping[int, Grade]
    after_time: int = 2  # where the energy is

    def for_export(self) -> "Layout":
        """Return the layout of the export, which follows the import and has its own quality."""
        if "quality" not in self.marks:
            return replace(self, after_time=3)
        return replace(self, after_time=4, marks={**self.marks, "quality": self.time + 5})

    def fits(self, cells: list[str]) -> bool:
        return len(cells) in self.widths or (not cells[-1] and len(cells) - 1 in self.widths)

    def misfit(self, cells: list[str]) -> Message:
        code = "files.simel_too_few_cells" if self.widths[1:] else "files.simel_cell_count"
        return Message(code, count=len(cells), layout=self.name, width=self.widths[0])

    def kwh(self, cell: str) -> str:
        """Return an energy as plain text in kWh, or nothing for a blank."""
        if not (cell := cell.strip()):
            return ""
        if not _NUMBER.fullmatch(cell):
            raise CellError("files.simel_not_an_energy", cell=quote(cell))
        if self.unit is _WH and _THOUSANDS.fullmatch(cell):
            raise CellError("files.simel_point_in_wh", cell=quote(cell), name=self.name)
        kwh = Decimal(cell) * self.unit.scale
        if kwh * HOUR > MAX_KW * self.seconds:
            raise CellError("files.over_site_limit", value=quote(cell), unit=self.unit.name)
        return f"{kwh:f}"

    def grade(self, *cells: str) -> Grade:
        """Judge a row by its cells at `marks`."""
        marks = {name: _whole(name, cell) for name, cell in zip(self.marks, cells, strict=True)}
        if marks.get("quality", 0) >= _INVALID_FROM:
            return Grade.INVALID
        method, firm = marks.get("method", 1), marks.get("firm_flag", 1)
        if method not in self.methods:
            raise CellError("files.simel_unknown_method", method=method, name=self.name)
        if firm > 1:
            raise CellError("files.simel_firm_flag", firm=firm)
        return max(self.methods[method], Grade.REAL if firm else Grade.PROVISIONAL)


_KWH, _WH = UNITS["kwh"], UNITS["wh"]
_P_MARKS, _F_MARKS = {"quality": 5, "method": 20}, {"method": 12, "firm_flag": 13}
P1 = Layout("P1/P1D", HOUR, _KWH, range(22, 23), 2, _P_MARKS | {"firm_flag": 21}, _METHODS)
P2 = Layout("P2/P2D", QUARTER, _KWH, range(21, 22), 2, _P_MARKS, _METHODS)
F1 = Layout("F1", HOUR, _KWH, range(14, 15), 2, _F_MARKS, _METHODS)
F1QH = Layout("F1QH", QUARTER, _KWH, range(14, 15), 2, _F_MARKS, _METHODS)
F5D = Layout("F5D", HOUR, _WH, range(11, 15), 1, {"method": 9, "firm_flag": 10}, _F5D_METHODS)
P5D = Layout("P5D", HOUR, _WH, range(5, 6), 1, {}, _METHODS)
# With no export and no closing semicolon. Among full rows, such a row has been cut short.
_SHORT_P5D = replace(P5D, widths=range(4, 6))


def recognise(head: str, name: str) -> Layout | None:
    """Return the layout of most of a file's first rows, unless a header stands above them.

    Raises InvalidError for SIMEL's other files, some of which have the cells of an F5D.
    """
    text = head.removesuffix("\n").removesuffix("\r")
    rows = re.split(r"\r\n?|\n", text, maxsplit=_HEAD_ROWS)[:_HEAD_ROWS]
    kind, _, rest = base_name(name).upper().partition("_")
    if kind in _OTHER_FILES and rest[:1].isalnum() and _FIRST_CELL.match(rows[0]):
        raise _other_layout(kind, _OTHER_FILES[kind])
    found: list[Layout] = []
    for row in rows:
        if layout := _layout_of(row):
            found.append(layout)
        elif not found and row.strip("; \t") and not re.search(r"(?a)\d{4}", row):
            return None
    layout = max(found, key=found.count, default=None)
    # Those two give no method or firm flag.
    if layout is F5D and all(not any(row.split(";")[9:11]) for row in rows):
        raise _other_layout(Message("files.either", choices=["A5D", "B5D"]), _SELF_CONSUMPTION)
    return layout


def refuse_resaved(head: str) -> None:
    """Refuse a file that no reader takes as SIMEL's, if a spreadsheet has changed one."""
    if _RESAVED.search(head):
        raise refusal("no_header.simel_resaved")


def _other_layout(kind: Message | str, holds: str) -> InvalidError:
    return refusal("other_layout", kind=kind, holds=Message(holds))


def end_of(zone: tzinfo, label: str, season: str) -> int:
    """Return the Unix time at which a row's period ends. Raises CellError saying why not."""
    match = _TIME.fullmatch(label.strip())
    try:
        year, month, day, hour, minute, second = map(int, match.groups("0") if match else ())
        wall = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        raise CellError("files.simel_not_a_time", label=quote(label)) from None
    if season not in {"0", "1"}:
        raise CellError("files.simel_unknown_season", season=quote(season))
    winter = zone.utcoffset(wall.replace(month=1, day=1, tzinfo=None)) or timedelta()
    offset = winter + timedelta(hours=int(season))
    end = wall - offset
    # A period that ends as the clocks change may be labelled by either clock.
    if all(at.astimezone(zone).utcoffset() != offset for at in (end, end - timedelta(seconds=1))):
        raise CellError("files.simel_bad_season", season=int(season), label=quote(label), zone=zone)
    return int(end.timestamp())


def cells_of(row: str) -> list[str]:
    """Split a row, which a spreadsheet may have saved as one quoted cell."""
    return row.rstrip().strip('"').split(";", 32)


def _layout_of(row: str) -> Layout | None:
    if not (opening := _OPENING.match(row)):
        return None
    layouts = (P2, P1, F1 if opening[2] else F1QH) if opening[1] else (F5D, P5D, _SHORT_P5D)
    cells = cells_of(row)
    return next((layout for layout in layouts if layout.fits(cells)), None)


def _whole(name: str, cell: str) -> int:
    if not re.fullmatch(r"(?a)\d{1,3}", cell.strip()):
        raise CellError(f"files.simel_{name}_not_whole", cell=quote(cell))
    return int(cell)
