"""SIMEL curves, alone and in archives. Labels end their periods."""

import bz2
import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files.meters.meter import read_meter
from adapters.tables import archives
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError, TooLargeError
from gateway.core.periods import MADRID

ONE, TWO = "ES9999000000000001DS", "ES9999000000000002DQ"
SPARE = "0;0;0;0;0;0;0;0;0;0;0;128;0;128"
LAYOUTS = {  # a row, its minutes, and its units in a kWh
    "P1": ("{c}0F;11;{t}:00;{s};{v}.000;{q};" + SPARE + ";{m};{f}", 60, 1),
    "P2": ("{c}0F;11;{t}:00;{s};{v};{q};" + SPARE + ";{m}", 15, 1),
    "F1": ("{c}0F;11;{t}:00;{s};{v};0;9;0;0;0;0;0;{m};{f}", 60, 1),
    "F1QH": ("{c}0F;11;{t};{s};{v};0;9;0;0;0;0;0;{m};{f}", 15, 1),
    "F5D": ("{c}0F;{t};{s};{v};;;;;;{m};{f};F001", 60, 1000),
    "P5D": ("{c}0F;{t};{s};{v};0", 60, 1000),
}


def row(layout, time, value, **cells):
    time = time if "/" in time else f"2027/01/13 {time}"
    usual = {"c": ONE, "s": 0, "q": 0, "m": 1, "f": 1}
    return LAYOUTS[layout][0].format(t=time, v=value, **usual | cells) + "\n"


def read(data, **options):
    return read_meter(data if isinstance(data, bytes) else data.encode(), ReadOptions(**options))


def refused(data, **options):
    with pytest.raises(InvalidError) as caught:
        read(data, **options)
    return caught.value


def values(meter):
    return [(r.kwh, r.estimated) for r in meter.single()]


def zipped(files):
    whole = io.BytesIO()
    with zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return whole.getvalue()


PACKERS = [bytes, lambda d: gzip.compress(d, mtime=0), bz2.compress, lambda d: zipped({"a": d})]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("day", "midnight", "hours"),
    [
        ("2026/03/29", "2026-03-28T23:00Z", [(0, 0), (1, 0), *((h, 1) for h in range(3, 24))]),
        (
            "2026/10/25",
            "2026-10-24T22:00Z",
            [(0, 1), (1, 1), (2, 1), *((h, 0) for h in range(2, 24))],
        ),
    ],
)
def test_clock_change_days(layout, day, midnight, hours):
    _, minutes, per_kwh = LAYOUTS[layout]
    labels = [(f"{day} {h:02}:{m:02}", s) for h, s in hours for m in range(0, 60, minutes)][1:]
    labels.append((f"{day[:-2]}{int(day[-2:]) + 1} 00:00", hours[-1][1]))
    rows = [row(layout, time, n * per_kwh, s=season) for n, (time, season) in enumerate(labels)]
    meter = read("".join(reversed(rows)))
    first, step = datetime.fromisoformat(midnight), timedelta(minutes=minutes)
    assert [(r.period.start, r.period.length, r.kwh) for r in meter.single()] == [
        (first + n * step, step, n) for n in range(len(hours) * 60 // minutes)
    ]
    assert layout in meter.how["format"]
    assert meter.warnings == meter.bad_rows == []


def test_real_estimated_and_invalid_stay_apart():
    marks = [{}, {"f": 0}, {"m": 4}, {"m": 22}, {"q": 128}, {"q": 127}]
    meter = read("".join(row("P1", f"0{n}:00", n, **m) for n, m in enumerate(marks)))
    assert values(meter) == [(0, False), (1, True), (2, True), (3, True), (5, False)]
    assert (meter.how["invalid_rows"], meter.how["provisional_rows"]) == (1, 2)
    wh = row("F5D", "01:00", 1500) + row("F5D", "02:00", "") + row("F5D", "03:00", 0, m=2)
    assert values(read(wh)) == [(Decimal("1.5"), False), (0, True)]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (row("F1", "02:00", -1), "not an energy"),
        (row("F1", "02:00", 1, s=1), "season flag"),
        (row("F1", "02:00", 1, m=15), "method 15"),
        (row("F1", "02:15", 1), "60-minute steps"),
        (row("F1", "25:00", 1), "not a time"),
        (row("F1", "02:00", 1, c="x"), "not a CUPS"),
        (row("F1", "02:00", 1)[:50] + "\n", "cells"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_load(bad, cause):
    meter = read(zipped({"day.0": bad + row("F1", "01:00", 5) + row("F1", "03:00", 6)}))
    [fault] = meter.bad_rows
    assert (fault.line, values(meter)) == (1, [(5, False), (6, False)])
    assert cause in str(fault.detail)
    assert "'day.0'" in str(fault.detail)


def test_the_step_is_known_or_asked_for():
    assert read(row("P2", "01:00", 1)).extent.length == timedelta(minutes=15)
    assert refused(row("F1QH", "01:00", 1)).facts == {"option": "interval_minutes"}
    quarters = "".join(row("F1", f"01:{m:02}", 1) for m in (0, 15, 30, 45))
    assert refused(quarters).code == "ambiguous_interval"
    assert len(read(quarters, interval_minutes="15").single()) == 4


def test_a_later_version_supersedes_even_with_an_invalid_reading():
    old = "".join(row("P1", f"0{n}:00", 10) for n in (1, 2, 3))
    new = row("P1", "01:00", 11) + row("P1", "02:00", 10, q=128)
    name = "P1D_9999_0001_20270114"
    files = {f"{name}.10.bz2": bz2.compress(new.encode()), f"{name}.9": old, "a.pdf": "%PDF"}
    meter = read(zipped(files))
    assert values(meter) == [(11, False), (10, False)]
    assert any("left out" in warning and "a.pdf" in warning for warning in map(str, meter.warnings))


def test_conflicts_name_both_places():
    first, second = row("P1", "01:00", 1), row("P1", "01:00", 2)
    assert "line 1" in refused(first + second).detail
    assert "line 1 of 'a'" in refused(zipped({"a": first, "b": second})).detail


def test_an_hour_given_twice_counts_once():
    quarters = "".join(row("P2", time, 2) for time in ("00:15", "00:30", "00:45", "01:00", "01:15"))
    hours = row("P1", "01:00", 8) + row("P1", "02:00", 9)
    assert [kwh for kwh, _ in values(read(zipped({"q": quarters, "h": hours})))] == [2, 2, 2, 2, 9]


def test_archives_have_limits():
    text = row("P1", "01:00", 1).encode()
    for data, limits in (
        (gzip.compress(bz2.compress(zipped({"a": gzip.compress(text)}))), archives.LIMITS),
        (gzip.compress(bytes(40 * 2**20)), archives.LIMITS),
        (zipped({"a": text, "b": text}), archives.Limits(members=1)),
        (zipped({"a": text}), archives.Limits(unpacked_bytes=50)),
        (text, archives.Limits(size_bytes=50)),
    ):
        with pytest.raises(TooLargeError):
            list(archives.unpack(data, limits))
    locked = bytearray(zipped({"a": text}))
    locked[locked.index(b"PK\x01\x02") + 8] |= 1
    assert "encrypted" in refused(bytes(locked)).detail
    workbook = zipped({"xl/workbook.xml": "<a/>"})
    assert list(archives.unpack(zipped({"a.xlsx": workbook}))) == [("a.xlsx", workbook)]


@settings(max_examples=60)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(["2026-03-28T20:00Z", "2026-10-24T20:00Z", "2026-12-31T20:00Z"]),
    st.lists(st.integers(0, 10**6), min_size=2, max_size=30),
    st.sampled_from(["\n", ";\n", "\r\n", ";\r\n"]),
    st.sampled_from(PACKERS),
    st.randoms(use_true_random=False),
)
def test_writing_then_reading_gives_the_same_curves(layout, start, numbers, ending, pack, random):
    _, minutes, per_kwh = LAYOUTS[layout]
    rows, expected = [], {ONE: [], TWO: []}
    for more, cups in enumerate(expected):
        for n, number in enumerate(numbers, 1):
            end = datetime.fromisoformat(start) + timedelta(minutes=n * minutes)
            local = end.astimezone(MADRID)
            label, season = f"{local:%Y/%m/%d %H:%M}", int(bool(local.dst()))
            rows.append(row(layout, label, number + more, c=cups, s=season)[:-1] + ending)
            expected[cups].append((end.astimezone(UTC), Decimal(number + more) / per_kwh))
    random.shuffle(rows)
    curves = read(pack("".join(rows).encode())).curves
    assert {c: [(r.period.end, r.kwh) for r in curve] for c, curve in curves.items()} == expected


@settings(max_examples=300)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.lists(st.sampled_from(PACKERS), max_size=2),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 2), st.binary(max_size=2)), max_size=4),
)
def test_damage_only_ever_gives_the_readers_own_error(layout, packers, edits):
    data = (row(layout, "01:00", 5) + row(layout, "02:00", 6) + row(layout, "02:15", 7)).encode()
    for pack in packers:
        data = pack(data)
    data = bytearray(data)
    for at, length, new in edits:
        data[at % len(data) : at % len(data) + length] = new
    try:
        meter = read(bytes(data))
    except InvalidError:
        return
    assert all(r.kwh >= 0 for curve in meter.curves.values() for r in curve)
