"""Labels, the end of the day, and the days of 23 and 25 hours."""

from datetime import UTC, datetime, timedelta

import pytest

from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError

# A date, and its midnight in Madrid.
SPRING = "29/03/2026", datetime(2026, 3, 28, 23, tzinfo=UTC)
AUTUMN = "25/10/2026", datetime(2026, 10, 24, 22, tzinfo=UTC)
SUMMER = "01/07/2026", datetime(2026, 6, 30, 22, tzinfo=UTC)


def hours(*numbers):
    return [f"{hour:02}:00" for hour in numbers]


def quarters(*numbers):
    return [f"{hour:02}:{minute:02}" for hour in numbers for minute in (0, 15, 30, 45)]


def read(date, labels, arrange=list, **options):
    """Each row's value is its place in time, from 0."""
    rows = arrange([f"{date};{label};{n}" for n, label in enumerate(labels)])
    return read_meter("\n".join(["Fecha;Hora;kWh", *rows]).encode(), ReadOptions(**options))


def assert_whole_day(meter, midnight, count, minutes):
    step = timedelta(minutes=minutes)
    assert meter.bad_rows == []
    assert [(r.period.start, r.period.length, r.kwh) for r in meter.single()] == [
        (midnight + n * step, step, n) for n in range(count)
    ]


@pytest.mark.parametrize("arrange", [list, reversed])
@pytest.mark.parametrize(
    ("day", "labels", "minutes"),
    [
        pytest.param(SUMMER, hours(*range(1, 25)), 60, id="24:00"),
        pytest.param(SUMMER, hours(*range(1, 24), 0), 60, id="00:00 under the same date"),
        pytest.param(SUMMER, range(1, 25), 60, id="hours counted"),
        pytest.param(SUMMER, range(1, 97), 15, id="quarters counted"),
        pytest.param(SUMMER, [int(q.replace(":", "")) for q in quarters(*range(24))], 15, id="hmm"),
        pytest.param(SPRING, quarters(0, 1, *range(3, 24)), 15, id="92 starts"),
        pytest.param(SPRING, [*quarters(0, 1, *range(3, 24))[1:], "24:00"], 15, id="92 ends"),
        pytest.param(SPRING, hours(1, *range(3, 25)), 60, id="23 ends, no 02:00"),
        pytest.param(SPRING, hours(1, 2, *range(4, 25)), 60, id="23 ends, no 03:00"),
        pytest.param(SPRING, range(1, 24), 60, id="23 counted"),
        pytest.param(SPRING, [1, 2, *range(4, 25)], 60, id="23 numbered by the clock"),
        pytest.param(SPRING, range(1, 93), 15, id="92 counted"),
        pytest.param(AUTUMN, quarters(0, 1, 2, *range(2, 24)), 15, id="100 starts"),
        pytest.param(AUTUMN, [*quarters(0, 1, 2, *range(2, 24))[1:], "24:00"], 15, id="100 ends"),
        pytest.param(AUTUMN, hours(1, 2, *range(2, 25)), 60, id="25 ends, 02:00 twice"),
        pytest.param(AUTUMN, hours(1, 2, 3, *range(3, 25)), 60, id="25 ends, 03:00 twice"),
        pytest.param(AUTUMN, range(1, 26), 60, id="25 counted"),
        pytest.param(AUTUMN, [0, 1, 2, *range(2, 24)], 60, id="25 numbered by the clock"),
        pytest.param(AUTUMN, range(1, 101), 15, id="100 counted"),
        pytest.param(
            AUTUMN, [f"{h:02}-{h + 1:02}" for h in (0, 1, 2, *range(2, 24))], 60, id="25 ranges"
        ),
        pytest.param(
            SPRING, [f"{h:02}-{h + 1:02}" for h in (0, 1, *range(3, 24))], 60, id="23 ranges"
        ),
    ],
)
def test_whole_days(day, labels, minutes, arrange):
    assert_whole_day(read(day[0], labels, arrange), day[1], len(labels), minutes)


def test_rows_in_no_order_cannot_tell_the_repeated_hour_apart():
    labels = hours(0, 1, 2, *range(2, 24))

    def scatter(rows):
        return [rows[n * 11 % 25] for n in range(25)]  # 2 is 8th, and 3 is 24th

    with pytest.raises(InvalidError, match="repeated_hour option"):
        read(AUTUMN[0], labels, scatter)
    assert_whole_day(
        read(AUTUMN[0], labels, scatter, repeated_hour="file-order"), AUTUMN[1], 25, 60
    )
    skipped = read(AUTUMN[0], labels, scatter, repeated_hour="skip")
    assert [reading.kwh for reading in skipped.single()] == [0, 1, *range(4, 25)]


@pytest.mark.parametrize(
    ("day", "labels", "lines"),
    [
        pytest.param(AUTUMN, hours(*range(24)), [4], id="02:00 only once"),
        pytest.param(AUTUMN, hours(*range(1, 25)), [3, 4], id="24 ends in 25 hours"),
        pytest.param(SPRING, hours(*range(24)), [4], id="02:00 does not exist"),
        pytest.param(SPRING, hours(*range(1, 25)), [3], id="24 ends in 23 hours"),
        pytest.param(SUMMER, hours(*range(1, 12), 0, *range(13, 25)), [13], id="a stray 00:00"),
        pytest.param(SUMMER, [*hours(*range(24)), "23:07"], [26], id="off the steps"),
        pytest.param(SUMMER, range(1, 26), [26], id="hour 25 of 24"),
    ],
)
def test_a_doubtful_time_is_set_aside(day, labels, lines):
    meter = read(day[0], labels)
    assert [fault.line for fault in meter.bad_rows] == lines
    assert len(meter.single()) == len(labels) - len(lines)
