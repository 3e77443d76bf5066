"""In 2026 the clocks change at 01:00Z on 29 March and 25 October."""

from datetime import date

import pytest

from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from tests.support.files.downloads import FORMATS, HEADERS, ONE, datadis_json, whole_day, write

SPRING, AUTUMN = "2026/03/29", "2026/10/25"
REST = range(4, 25)


def read(data, **options):
    return read_meter(data, ReadOptions(**options))


def day(text, hours):
    """Each row's kWh is its place in the day."""
    return [(text, f"{hour:02}:00", n) for n, hour in enumerate(hours, 1)]


def as_json(*days):
    return datadis_json([row for rows in days for row in rows])


def as_csv(*days, counted=False):
    lines = [
        f"{ONE};{text};{int(hour[:2]) if counted else hour};{kwh};R"
        for rows in days
        for text, hour, kwh in rows
    ]
    return "\n".join([HEADERS["CCH-CONS"], *lines]).encode()


def as_counted(*days):
    return as_csv(*days, counted=True)


def hours(meter, count):
    """The first readings of the last day, as UTC hours and kWh."""
    last = meter.single()[-1].period.start.month
    curve = [r for r in meter.single() if r.period.start.month == last]
    return [(r.period.start.hour, r.period.end.hour, r.kwh) for r in curve[:count]]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("clock", ["old", "new"])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("when", "length"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_every_format_on_both_days(form, clock, minutes, when, length):
    curve = whole_day(when, minutes)
    meter = read(write(form, {ONE: curve}, clock))
    assert len(meter.single()) == length * 60 // minutes
    assert (meter.single(), meter.bad_rows, meter.warnings) == (curve, [], [])


@pytest.mark.parametrize("save", [as_json, as_csv, as_counted])
@pytest.mark.parametrize("labels", [(1, 2, *REST), (1, 3, *REST)], ids=["no 3", "no 2"])
def test_the_labels_of_the_short_day(save, labels):
    assert hours(read(save(day(SPRING, labels))), 3) == [(23, 0, 1), (0, 1, 2), (1, 2, 3)]


@pytest.mark.parametrize("save", [as_json, as_csv, as_counted])
@pytest.mark.parametrize("labels", [(1, 2, 3, 3, *REST), (1, 2, 2, 3, *REST), range(1, 26)])
def test_the_labels_of_the_long_day(save, labels):
    found = hours(read(save(day(AUTUMN, labels))), 5)
    assert found == [(22, 23, 1), (23, 0, 2), (0, 1, 3), (1, 2, 4), (2, 3, 5)]


@pytest.mark.parametrize("save", [as_json, as_csv])
@pytest.mark.parametrize(
    ("spring", "expected"),
    [
        pytest.param((1, 3, *REST), [(23, 1, 2), (1, 2, 3), (2, 3, 4)], id="new clock"),
        pytest.param((1, 2, *REST), [(23, 0, 2), (0, 2, 3), (2, 3, 4)], id="old clock"),
        pytest.param((), [(23, 2, 2 + 3), (2, 3, 4), (3, 4, 5)], id="either"),
    ],
)
def test_a_long_day_of_24_rows_keeps_its_energy_in_one_long_reading(save, spring, expected):
    meter = read(save(day(SPRING, spring), day(AUTUMN, range(1, 25))))
    assert hours(meter, 4) == [(22, 23, 1), *expected]
    assert "25 hours but rows for only 24" in str(meter.warnings[0])


def test_a_long_day_of_96_quarter_hours():
    curve = whole_day(date(2026, 10, 25), 15)
    meter = read(write("Datadis CSV", {ONE: curve[:12] + curve[16:]}))
    assert meter.single()[:7] + meter.single()[8:] == curve[:7] + curve[16:]
    assert meter.single()[7].kwh == sum(reading.kwh for reading in curve[7:12])


def test_a_long_day_given_twice_is_no_repeated_hour():
    for labels in (range(1, 25), (1, 2, 3, 3, *REST)):
        rows = day(AUTUMN, labels)
        assert read(as_csv(rows, rows)).curves == read(as_csv(rows)).curves


def test_a_long_day_with_a_hole_leaves_the_repeated_hour_unknown():
    meter = read(as_csv(day(AUTUMN, (1, 3, *REST))))
    assert (hours(meter, 2), [f.line for f in meter.bad_rows]) == ([(22, 23, 1), (2, 3, 3)], [3])


def test_a_long_day_numbered_to_24_is_unknown_from_the_change_on():
    meter = read(as_counted(day(AUTUMN, range(1, 25))))
    assert [fault.line for fault in meter.bad_rows] == list(range(3, 26))
    assert len(meter.single()) == 1


@pytest.mark.parametrize(("last", "aside"), [(24, [3, 4]), (23, list(range(3, 25)))])
def test_a_short_day_with_both_02_and_03(last, aside):
    assert [f.line for f in read(as_csv(day(SPRING, range(1, last + 1)))).bad_rows] == aside


def test_rows_out_of_order_need_the_repeated_hour_option():
    data = as_csv(day(AUTUMN, (1, 2, 3, 3, *REST))[::-1])
    with pytest.raises(InvalidError, match="repeated_hour"):
        read(data)
    assert hours(read(data, repeated_hour="file-order"), 4)[2:] == [(0, 1, 4), (1, 2, 3)]
    assert hours(read(data, repeated_hour="skip"), 3) == [(22, 23, 1), (23, 0, 2), (2, 3, 5)]


def test_i_de_tells_the_passes_apart_by_season_in_any_order():
    lines = [f"{ONE};{AUTUMN} {row};0;" for row in ("03:00;0;3000", "02:00;0;2000", "02:00;1;1000")]
    meter = read("\n".join([HEADERS["i-DE"], *lines]).encode())
    assert hours(meter, 3) == [(23, 0, 1), (0, 1, 2), (1, 2, 3)]
