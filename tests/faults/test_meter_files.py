"""Faults that users of Spanish meter files and of TimescaleDB meet, on the real server."""

import json
import re
from datetime import date

import pytest

from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from tests.support.files.downloads import (
    FORMATS,
    HEADERS,
    ONE,
    datadis_json,
    sample,
    whole_day,
    write,
)
from tests.support.server import Server
from tests.support.world import World, instant

TABLE = "Fecha;Hora;Consumo kWh"
START, END = "2023-10-28T22:00Z", "2023-10-29T03:00Z"
DATADIS = "fecha;hora;consumo_kWh;metodoObtencion;cups"


def read(header, *rows, **options):
    tail = f";Real;{ONE}" if header == DATADIS else ""
    text = "\n".join([header, *(row + tail for row in rows)])
    return read_meter(text.encode(), ReadOptions(**options))


def kwh(meter):
    return [float(reading.kwh) for reading in meter.single()]


def load(world, site, content):
    """Give the file the site's CUPS."""
    cups = world.api.read(f"/sites/{site}")["cups"].encode()
    content = re.sub(rb"ES[0-9X]{16}[A-Z]{2}(0F)?", cups, content)
    return world.api.ok("POST", f"/sites/{site}/meter-readings", content=content)


def consumption(world, site, start, end):
    return [
        item["kwh"] for item in world.api.items(f"/sites/{site}/consumption", start=start, end=end)
    ]


@pytest.mark.parametrize("header", [TABLE, DATADIS])
def test_an_end_label_is_not_read_as_a_start(header):
    last = read(header, "2026/07/01;23:00;1", "2026/07/01;24:00;2").single()[-1].period
    assert (last.start, last.end) == (instant("2026-07-01T21:00Z"), instant("2026-07-01T22:00Z"))


@pytest.mark.parametrize("header", [TABLE, DATADIS])
def test_one_odd_label_does_not_abort_the_import(header):
    labels = [*range(1, 13), 0, *range(13, 25)]
    meter = read(header, *(f"2026/07/01;{hour:02}:00;{hour}" for hour in labels))
    assert (kwh(meter), [fault.line for fault in meter.bad_rows]) == (list(range(1, 25)), [14])


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(("day", "count"), [(date(2026, 3, 29), 92), (date(2026, 10, 25), 100)])
def test_days_of_23_or_25_hours(form, day, count):
    meter = read_meter(write(form, {ONE: whole_day(day, 15)}), ReadOptions())
    assert kwh(meter) == [n + 1.125 for n in range(count)]


@pytest.mark.parametrize("header", [TABLE, DATADIS])
def test_a_repeated_hour_in_no_order_is_reported_as_ambiguous(header):
    rows = [f"2026/10/25;{hour:02}:00;{n}" for n, hour in enumerate((24, 3, 1, 5, 3, 2, 6, 4))]
    with pytest.raises(InvalidError, match="repeated_hour"):
        read(header, *rows)


@pytest.mark.parametrize("header", [TABLE, DATADIS])
def test_decimal_commas_are_known_from_the_whole_column(header):
    meter = read(header, "2026/07/01;01:00;1.234,5", "2026/07/01;02:00;1,234")
    assert kwh(meter) == [1234.5, 1.234]


def test_a_number_that_fits_both_marks_needs_the_format_or_the_option():
    rows = "2026/07/01;01:00;1,234", "2026/07/01;02:00;2"
    assert kwh(read(DATADIS, *rows)) == kwh(read(TABLE, *rows, decimal="comma")) == [1.234, 2]
    with pytest.raises(InvalidError, match="decimal option"):
        read(TABLE, *rows)


def test_the_unit_never_comes_from_the_size_of_the_number():
    assert kwh(read(HEADERS["i-DE"], f"{ONE};2026/07/01 01:00;1;1500;0;")) == [1.5]
    assert kwh(read(HEADERS["CCH-CONS"], f"{ONE};01/07/2026;1;1500;R")) == [1500]
    with pytest.raises(InvalidError, match="unit option"):
        read("Fecha;Hora;Consumo", "01/07/2026;1;1500", "01/07/2026;2;1500")


def test_zero_is_real_and_a_gap_is_no_reduction(world):
    site, day = world.plant("A"), f"{world.day:%Y/%m/%d}"
    order_id = world.order("A")
    world.clock("19:00")
    load(world, site, datadis_json([(day, "18:15", 0), (day, "18:30", None), (day, "19:00", 9)]))
    assert consumption(world, site, world.at("18:00"), world.at("19:00")) == [0, None, None, 9]
    found = world.until(
        lambda: (v := world.verification(order_id))["periods"][0]["metered_kwh"] == 0 and v
    )
    assert (found["verdict"], found["final"]) == ("unverifiable", False)


def test_an_estimate_is_later_corrected(world):
    site, day = world.plant("A", programme_kw=2050), f"{world.day:%Y/%m/%d}"
    order_id = world.order("A")  # allows 2,050 - 2,000 = 50 kWh
    world.clock("19:00")
    load(world, site, estimate := datadis_json([(day, "19:00", 40, "Estimada")]))
    world.verification(order_id, verdict="passed", final=False)
    world.clock("20:00")
    load(world, site, datadis_json([(day, "19:00", 55)]))
    world.verification(order_id, shortfall_kwh=5, final=True)
    load(world, site, estimate)

    assert consumption(world, site, world.at("18:00"), world.at("19:00")) == [55]
    kept = world.api.items(f"/sites/{site}/meter-readings")
    assert sorted((r["kwh"], instant(r["received_at"])) for r in kept) == [
        (40, instant(world.at("19:00"))),
        (55, instant(world.at("20:00"))),
    ]
    revisions = world.api.items(f"/orders/{order_id}/verifications")
    assert {(0, False), (5, True)} <= {(v["shortfall_kwh"], v["final"]) for v in revisions}


def test_a_reading_with_no_method_makes_no_verdict_final(world):
    site, order_id = world.plant("A"), world.order("A")
    world.clock("19:00")
    load(world, site, datadis_json([(f"{world.day:%Y/%m/%d}", "19:00", 3600, "")]))
    assert world.verification(order_id, verdict="failed")["final"] is False


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Sites ordered while the clocks went back, at 01:00Z on 2023-10-29, seen ten days later."""
    with Server(tmp_path_factory.mktemp("long-day") / "data") as server:
        world = World(server, date(2023, 10, 29), first="-6:00")
        span = {"start": START, "end": END}
        world.api.ok("PUT", "/stress-hours/2023", {"periods": [span]})
        sites = {name: world.plant(name) for name in ("late", "buckets", "made-up", "real")}
        orders = {name: world.order(name, "00:00", "04:00") for name in sites}
        world.clock("245:00")
        yield lambda name: (world, sites[name], orders[name])


def send(world, site, p_kw, start, end):
    first, last = (int(instant(text).timestamp()) for text in (start, end))
    items = [{"site": site, "ts": ts, "p_kw": p_kw} for ts in range(first, last, 30)]
    world.api.ok("POST", "/telemetry", items)


def test_a_reading_ten_days_old_is_rolled_up_and_revises_the_verdict(night):
    world, site, order_id = night("late")
    assert world.verification(order_id)["verdict"] == "unverifiable"
    send(world, site, 3200, START, END)
    assert world.verification(order_id, shortfall_kwh=5 * 200)["verdict"] == "failed"
    assert consumption(world, site, START, END) == [800] * 20


def test_the_two_passes_through_02_30_are_two_buckets(night):
    world, site, _ = night("buckets")
    send(world, site, 400, "2023-10-29T00:00Z", "2023-10-29T01:00Z")
    send(world, site, 800, "2023-10-29T01:00Z", "2023-10-29T02:00Z")
    for hour, expected in (("00", 100), ("01", 200)):
        span = f"2023-10-29T{hour}:30Z", f"2023-10-29T{hour}:45Z"
        world.until(lambda span=span, kwh=expected: consumption(world, site, *span) == [kwh])


@pytest.mark.parametrize("name", ["made-up", "real"])
def test_24_rows_leave_the_doubtful_hours_unknown(night, name):
    world, site, order_id = night(name)
    autumn = zip(("01:00", "02:00", "03:00", "04:00"), (1.274, 2.566, 1.296, 1.266), strict=True)
    spring = [("2024/03/31", hour, 1) for hour in ("01:00", "03:00")]
    content = datadis_json([*(("2023/10/29", *row) for row in autumn), *spring])
    if name == "real":
        content = sample("datadis-2023-10-to-2024-04.json").read_bytes()
    assert "25 hours but rows for only 24" in json.dumps(load(world, site, content))

    expected = [1.274, *[None] * 8, 1.296, 1.266]
    assert consumption(world, site, START, END) == expected
    world.until(
        lambda: [p["metered_kwh"] for p in world.verification(order_id)["periods"]] == expected
    )
    assert world.verification(order_id)["verdict"] == "unverifiable"
