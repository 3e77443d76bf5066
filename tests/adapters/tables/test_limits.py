"""What one file may hold. The limits are lowered, so that small files reach them."""

import io
import json
import zipfile
from datetime import datetime, timedelta

import pytest

from adapters.files.meters.meter import read_meter
from adapters.files.sites import read_sites
from adapters.tables import findings, limits
from adapters.tables.cells import PackedColumn
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from simulators.fleet import made_up_cups

HOURS = [datetime.fromisoformat("2027-01-12T00:00+01:00") + timedelta(hours=n) for n in range(25)]


def table(codes):
    rows = (
        f"{c},{HOURS[n].isoformat()},{HOURS[n + 1].isoformat()},7" for c in codes for n in range(24)
    )
    return "\n".join(["cups,start,end,kwh", *rows]).encode()


def p5d(codes):
    return "".join(f"{c}0F;{h:%Y/%m/%d %H:%M};0;7;0;\n" for c in codes for h in HOURS[1:]).encode()


def day_rows(codes):
    header = ";".join(["cups;fecha", *(f"H{n} kWh" for n in range(1, 25))])
    return "\n".join([header, *(f"{c};2027-01-12{';7' * 24}" for c in codes)]).encode()


def datadis(codes):
    reading = {"date": "2027/01/12", "consumptionKWh": 7, "obtainMethod": "Real"}
    items = [reading | {"cups": c, "time": f"{n:02}:00"} for c in codes for n in range(1, 25)]
    return json.dumps(items).encode()


def one_file_each(codes, more=b""):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for code in codes:
            archive.writestr(f"{code}.csv", table([code]) + more)
    return data.getvalue()


@pytest.mark.parametrize("make", [table, p5d, day_rows, datadis, one_file_each])
@pytest.mark.parametrize(
    ("limit", "held"), [("MAX_READINGS", 72), ("MAX_READINGS_OF_ONE", 24), ("MAX_CUPS", 3)]
)
def test_a_file_is_read_at_a_limit_and_refused_past_it(make, limit, held, monkeypatch):
    file = make([made_up_cups(n) for n in range(3)])
    monkeypatch.setattr(limits, limit, held)
    assert [len(curve) for curve in read_meter(file, ReadOptions()).curves.values()] == [24] * 3
    monkeypatch.setattr(limits, limit, held - 1)
    with pytest.raises(InvalidError, match=f"over {held - 1} ") as refusal:
        read_meter(file, ReadOptions())
    assert refusal.value.code == "file_too_large"


@pytest.mark.parametrize(("files", "bad_in_each"), [(1, 11), (3, 4)])
def test_reading_stops_at_too_many_bad_rows(files, bad_in_each, monkeypatch):
    monkeypatch.setattr(findings, "MAX_BAD_ROWS", 10)
    codes = [made_up_cups(n) for n in range(files)]
    file = one_file_each(codes, f"\n{codes[0]},1x,2x,7".encode() * bad_in_each)
    with pytest.raises(InvalidError) as refusal:
        read_meter(file, ReadOptions())
    assert refusal.value.code == "too_many_bad_rows"


def test_a_line_of_over_a_mebibyte_is_named():
    with pytest.raises(InvalidError, match=r"Line 26: .* far too long"):
        read_meter(table([made_up_cups(0)]) + b"\n" + b"1," * 2**19, ReadOptions())


def test_json_has_a_size_of_its_own(monkeypatch):
    file = datadis([made_up_cups(0)])
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", len(file))
    assert len(read_meter(file, ReadOptions()).single()) == 24
    with pytest.raises(InvalidError, match="The JSON is over"):
        read_meter(file + b" ", ReadOptions())


def test_too_many_sites_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SITES", 2)
    assert len(read_sites(b"code,unit\na,u\nb,u", ReadOptions()).rows) == 2
    with pytest.raises(InvalidError, match="over 2 sites"):
        read_sites(b"code,unit\na,u\nb,u\nc,u", ReadOptions())


def test_packed_texts_come_back_whatever_they_hold():
    texts = ["", "1,5", "ÿ", "a\nb\0", "\ud800", "\udcff", ""]
    (packed := PackedColumn()).extend(texts)
    assert list(packed) == texts
