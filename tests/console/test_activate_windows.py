from datetime import UTC, date, datetime, timedelta

import pytest

from dashboards.console import windows
from gateway.core.errors import InvalidError
from gateway.core.periods import Period

MARCH, OCTOBER = date(2027, 3, 28), date(2027, 10, 31)


def utc(text):
    return datetime.fromisoformat(f"2027-{text}").replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("day", "start", "end", "first", "last"),
    [
        (OCTOBER, "02:15 CEST", "02:15 CET", "10-31T00:15", "10-31T01:15"),
        (date(2027, 10, 30), "23:00", "02:00 CET +1", "10-30T21:00", "10-31T01:00"),
        (MARCH, "01:00", "03:00", "03-28T00:00", "03-28T01:00"),
        (date(2027, 1, 12), "23:00", "24:00", "01-12T22:00", "01-12T23:00"),
    ],
)
def test_a_window_is_read_and_written_on_madrids_clock(day, start, end, first, last):
    window = Period(utc(first), utc(last))
    assert windows.from_fields(day, start, end) == window
    assert windows.to_fields(window) == (day, start, end)


@pytest.mark.parametrize(("day", "code"), [(OCTOBER, "ambiguous_time"), (MARCH, "no_such_time")])
def test_a_repeated_or_missing_time_is_never_guessed(day, code):
    with pytest.raises(InvalidError) as refusal:
        windows.from_fields(day, "02:30", "05:00")
    assert refusal.value.code == code


def test_a_stretch_too_short_for_an_order_is_not_offered():
    today, tomorrow = (Period(utc(f"01-{d}T17:00"), utc(f"01-{d}T20:00")) for d in (12, 13))
    hour = timedelta(hours=1)
    assert windows.usable_stretches([today, tomorrow], utc("01-12T19:15"), hour) == [tomorrow]
    assert windows.usable_stretches([today], utc("01-12T19:00"), hour) == [
        Period(utc("01-12T19:00"), today.end)
    ]


@pytest.mark.parametrize(
    ("text", "at"),
    [("9:07", "10-31T08:07"), ("02:07 cest", "10-31T00:07"), (" 2:07  CET", "10-31T01:07")],
)
def test_any_minute_may_be_typed(text, at):
    assert windows.parse_time("start", OCTOBER, text) == utc(at)


@pytest.mark.parametrize(
    ("day", "text", "code"),
    [
        (OCTOBER, "02:07", "ambiguous_time"),
        (MARCH, "02:07", "no_such_time"),
        (MARCH, "", "no_such_time"),
    ],
)
def test_a_typed_minute_must_be_one_of_the_day(day, text, code):
    with pytest.raises(InvalidError) as raised:
        windows.parse_time("start", day, text)
    assert raised.value.code == code


@pytest.mark.parametrize(
    ("text", "at"), [("23:45", "01-12T22:45"), ("24:00", "01-12T23:00"), ("0:10", "01-12T23:10")]
)
def test_a_typed_end_may_be_past_midnight(text, at):
    assert windows.parse_time_after("end", utc("01-12T22:30"), text) == utc(at)
