"""Which distributor's file each reading came from, and which periods a file disowns."""

import bz2
import json
from datetime import datetime

import pytest

from gateway.metering.rules.meter_readings import Edition
from tests.adapters.files.test_simel import ONE, TWO, read, row, values, zipped

NAME = "P1D_0031_0762_20270114"
FIRST, SECOND = Edition(NAME, "20270114", 0), Edition(NAME, "20270114", 1)
MIDNIGHT = int(datetime.fromisoformat("2027-01-13T00:00+01:00").timestamp())


def hours(start, end):
    return MIDNIGHT + start * 3600, MIDNIGHT + end * 3600


def p1(*cells, **marks):
    return "".join(row("P1", f"{n:02}:00", value, **marks) for n, value in enumerate(cells, 1))


@pytest.mark.parametrize(
    "name", [f"{NAME}.1", f"{NAME.lower()}.1.bz2", f"C:\\in\\{NAME} (2).1", f"in/{NAME}.1.txt"]
)
@pytest.mark.parametrize("pack", [bytes, bz2.compress])
def test_a_bare_file_brings_its_name(name, pack):
    assert read(pack(p1(5, 6).encode()), filename=name).editions == {ONE: [(hours(0, 2), SECOND)]}


def test_other_names_give_no_edition():
    assert read(p1(5, 6), filename="january.csv").editions == {}


def test_each_span_of_an_archive_names_its_file():
    correction = row("P1", "02:00", 7) + row("P1", "03:00", "6OO")
    meter = read(zipped({f"{NAME}.1": correction, f"{NAME}.0": p1(1, 2, 3, 4)}))
    assert [kwh for kwh, _ in values(meter)] == [1, 7, 4]
    assert meter.disowned == {ONE: [hours(2, 3)]}
    assert meter.editions == {
        ONE: [(hours(0, 1), FIRST), (hours(1, 3), SECOND), (hours(3, 4), FIRST)]
    }


def test_a_later_issue_disowns_an_earlier_reading_but_not_a_later_one():
    invalid = p1(1) + row("P1", "02:00", 2, q=128)
    for issued, disowned in (("20270120", {ONE: [hours(1, 2)]}), ("20270110", {})):
        meter = read(zipped({f"{NAME}.0": p1(1, 2), f"P1D_0031_0762_{issued}.0": invalid}))
        assert meter.disowned == disowned
        assert len(meter.single()) == 2 - len(disowned)


def test_simel_disowns_by_supply_point():
    cut_short = row("P1", "04:00", 4)[:60] + "\n"
    meter = read(p1(1, "6OO") + row("P1", "03:00", 3, q=128) + cut_short + p1("x", c=TWO))
    assert meter.disowned == {ONE: [hours(1, 4)], TWO: [hours(0, 1)]}


def table(value):
    rows = [f"2027-01-13 0{n}:00,2027-01-13 0{n + 1}:00,{v}" for n, v in enumerate((6, value, 6))]
    return "\n".join(["start,end,kwh", *rows])


def cch(value):
    rows = [f"{ONE};13/01/2027;{n};{v};R" for n, v in enumerate((6, value, 6), 1)]
    return "\n".join(["CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", *rows])


def datadis(value):
    usual = {"cups": ONE, "date": "2027/01/13", "obtainMethod": "Real"}
    cells = enumerate((6, value, 6), 1)
    return json.dumps([usual | {"time": f"0{n}:00", "consumptionKWh": v} for n, v in cells])


@pytest.mark.parametrize(
    "text",
    [
        *map(table, ["6OO", "-1", "6,5", "1e12"]),
        *map(cch, ["6OO", "6;X;R", "1e12"]),
        *map(datadis, ["6OO", "6,5", [6]]),
    ],
)
def test_a_bad_row_is_disowned_in_every_format(text):
    for meter in (read(text), read(zipped({"a": text}))):
        assert list(meter.disowned.values()) == [[hours(1, 2)]]
        assert (len(meter.bad_rows), len(meter.single())) == (1, 2)


@pytest.mark.parametrize(
    "text", [table(""), cch(""), datadis(None), p1(6, "", 6).replace(";.000", ";")]
)
def test_only_a_later_version_disowns_with_a_blank(text):
    assert read(text).disowned == read(text, filename=f"{NAME}.0").disowned == {}
    assert list(read(text, filename=f"{NAME}.1").disowned.values()) == [[hours(1, 2)]]
