"""Large files and bodies, each of the shape that costs the most to take."""

import json
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import count, pairwise
from pathlib import Path
from random import Random

from openpyxl import Workbook

from gateway.core.periods import QUARTER
from simulators.fleet import made_up_cups

MIB = 2**20
MONTH_QUARTERS = 31 * 96

_FIRST = datetime.fromisoformat("2026-12-01T00:00+01:00")
_LONG_AGO = datetime.fromisoformat("2017-01-01T00:00+01:00")  # the earliest that is taken
_P2D_REST = "0;0;0;22;0;0;0;0;0;0;0;0;128;0;128;1"


def write(path: Path, lines: Iterable[str], most_bytes: float) -> int:
    """Write as many whole lines as fit, and count them."""
    written = 0
    with path.open("w") as file:
        for line in lines:
            if (most_bytes := most_bytes - len(line)) < 0:
                break
            file.write(line)
            written += 1
    return written


def table() -> Iterator[str]:
    """Yield CSV lines: a month for each supply point in turn, with figures that seldom repeat."""
    draw, periods = Random(1).uniform, list(_periods(_FIRST, MONTH_QUARTERS))
    yield "cups,start,end,kwh\n"
    for cups in map(made_up_cups, count()):
        yield from (f"{cups},{start},{end},{draw(0, 40):.5f}\n" for start, end in periods)


def p2d() -> Iterator[str]:
    draw = Random(1).randrange
    ends = [f"{_FIRST + n * QUARTER:%Y/%m/%d %H:%M:%S}" for n in range(1, MONTH_QUARTERS + 1)]
    for cups in map(made_up_cups, count()):
        yield from (f"{cups}0F;11;{end};0;{draw(40)};{_P2D_REST}\n" for end in ends)


def long_curve(quarters: int) -> Iterator[str]:
    draw = Random(1).uniform
    yield "start,end,kwh\n"
    yield from (f"{a},{b},{draw(0, 40):.4f}\n" for a, b in _periods(_LONG_AGO, quarters))


def faults() -> Iterator[str]:
    yield "cups,start,end,kwh\n"
    yield from (f"{made_up_cups(n % 100)},{n}x,y,z\n" for n in count())


def datadis(path: Path, items: int) -> None:
    days = [f"{_FIRST + timedelta(days=n):%Y/%m/%d}" for n in range(31)]
    readings = [
        {
            "cups": made_up_cups(n // (31 * 24)),
            "date": days[n // 24 % 31],
            "time": f"{n % 24 + 1:02}:00",
            "consumptionKWh": n % 9973 / 100,
            "obtainMethod": "Real",
        }
        for n in range(items)
    ]
    path.write_text(json.dumps(readings))


def workbook(path: Path, quarters: int) -> None:
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for line in long_curve(quarters):
        sheet.append(line.strip().split(","))
    book.save(path)


def zipped(path: Path) -> None:
    """Put a file into an archive that takes its place."""
    plain = path.rename(path.with_suffix(".plain"))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(plain)
    plain.unlink()


def periods(path: Path, first: datetime, quarters: int, **figures: float) -> None:
    given = [{"start": start, "end": end} | figures for start, end in _periods(first, quarters)]
    path.write_text(json.dumps({"periods": given}))


def sites(first: int, unit: str) -> Iterator[str]:
    yield "code,unit,cups,tariff,contracted_kw\n"
    yield from (f"S{n},{unit},{made_up_cups(n)},6.1TD,200\n" for n in count(first))


def _periods(first: datetime, quarters: int) -> Iterator[tuple[str, str]]:
    first = first.astimezone(_FIRST.tzinfo)  # whose clock never changes
    return pairwise((first + n * QUARTER).isoformat() for n in range(quarters + 1))
