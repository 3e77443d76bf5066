from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from tests.support.files.downloads import FORMATS, ONE, TWO, whole_day, write

CHANGES = [date(2026, 3, 29), date(2026, 10, 25)]
SAMPLES = [write(form, {ONE: whole_day(day)[:5]}) for form in FORMATS for day in CHANGES]
PIECES = [
    *(bytes([byte]) for byte in b'0123459-.,;:"\n []{}\x00\xff'),
    *(b"", b"24", b"null", b"1e999", b"9" * 5000, b"[" * 5000, b"\\ud800", b"\\u0000"),
]
OPTIONS = [
    {},
    {"label": "start"},
    {"interval_minutes": "15"},
    {"repeated_hour": "skip"},
    {"timezone": "America/Havana", "unit": "MW"},
    {"timezone": "Australia/Lord_Howe"},
]


@st.composite
def downloads(draw):
    form, minutes = draw(st.sampled_from(FORMATS)), draw(st.sampled_from([15, 60]))
    first = draw(st.sampled_from(CHANGES) | st.dates(date(2020, 1, 1), date(2030, 1, 1)))
    days = [first + timedelta(n) for n in range(-draw(st.integers(0, 1)), 1)]
    random = draw(st.randoms(use_true_random=True))
    curves = {
        cups: [
            replace(
                reading,
                kwh=Decimal(random.randrange(10 ** random.randint(1, 8))).scaleb(-3),
                estimated=form != "i-DE" and random.random() < 0.2,
            )
            for day in days
            for reading in whole_day(day, minutes)
        ]
        for cups in draw(st.sampled_from([[ONE], [ONE, TWO]]))
    }
    return form, curves, draw(st.sampled_from(["old", "new"]))


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from(SAMPLES)))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 3))] = draw(st.sampled_from(PIECES))
    return bytes(data)


@settings(max_examples=60)
@given(downloads())
def test_writing_then_reading_gives_the_same_curves(download):
    form, curves, _ = download
    meter = read_meter(write(*download), ReadOptions())
    assert (meter.how["format"], meter.curves, meter.bad_rows) == (form, curves, [])


@settings(max_examples=500)
@given(damaged(), st.sampled_from(OPTIONS))
def test_damaged_bytes_give_sound_curves_or_the_readers_own_error(data, options):
    with suppress(InvalidError):
        meter = read_meter(data, ReadOptions(**options))
        for cups, curve in meter.curves.items() if meter else ():
            assert (cups or "").isprintable()
            assert all(reading.kwh.is_finite() and reading.kwh >= 0 for reading in curve)
            assert all(a.period.end <= b.period.start for a, b in pairwise(curve))
