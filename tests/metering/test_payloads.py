import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.mqtt.books import decode_ack
from gateway.metering.ingest.telemetry_json import MAX_ITEMS, decode_telemetry, excerpts
from gateway.metering.rules.readings import Reading, Refused

GOOD = '{"ts": 1767225600, "p_kw": 812.5}'
READING = Reading(None, datetime(2026, 1, 1, tzinfo=UTC), 812.5)
FIELDS = st.sampled_from(["ts", "p_kw", "q_kvar", "e_kwh", "start", "end", "kwh", "site", "x"])
SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.sampled_from([1767225600, 1767226500, "0001-01-01T00:00+01:00", "\ud800", "\0", 10**400])
)
VALUES = st.recursive(SCALARS, lambda v: st.lists(v) | st.dictionaries(FIELDS, v), max_leaves=6)


@pytest.mark.parametrize("ts", [1767225600, 1767225600000, "2026-01-01T01:00:00+01:00"])
def test_times(ts):
    assert decode_telemetry(json.dumps({"ts": ts, "p_kw": 812.5, "x": 1}).encode()) == [READING]


@pytest.mark.parametrize(
    ("bad", "reason", "named"),
    [
        ('{"ts": 1, "p_kw": "n/a"}', "malformed", "p_kw"),
        ('{"ts": 1, "p_kw": true}', "malformed", "p_kw"),
        ('{"ts": 1, "p_kw": NaN}', "not_finite", "p_kw"),
        ('{"ts": 1, "p_kw": 1e12}', "out_of_range", "p_kw"),
        pytest.param(
            '{"ts": 1, "p_kw": ' + "9" * 5000 + "}", "not_finite", "p_kw", id="5,000 digits"
        ),
        ('{"ts": "2026-01-01T10:00", "p_kw": 1}', "malformed", "no offset"),
        ('{"p_kw": 1}', "malformed", "ts"),
        ('{"start": 0, "end": 900, "kwh": -1}', "out_of_range", "kwh"),
        ('{"start": 0, "end": 600, "kwh": 1}', "malformed", "5 or 15"),
        ('{"start": 300, "end": 1200, "kwh": 1}', "malformed", "5 or 15"),
    ],
)
def test_a_bad_item_is_set_aside(bad, reason, named):
    first, refused, last = decode_telemetry(f"[{GOOD},{bad},{GOOD}]".encode())
    assert (first, refused.reason, last) == (READING, reason, READING)
    assert named in str(refused.detail)


@pytest.mark.parametrize("seconds", [300, 900])
def test_records(seconds):
    (record,) = decode_telemetry(b'{"site": "S", "start": 0, "end": %d, "kwh": 0.1}' % seconds)
    assert (record.site, str(record.reading.kwh)) == ("S", "0.1")
    assert record.reading.period.length.seconds == seconds


def test_too_many_items():
    assert len(decode_telemetry(f"[{','.join([GOOD] * MAX_ITEMS)}]".encode())) == MAX_ITEMS
    (refused,) = decode_telemetry(f"[{','.join([GOOD] * (MAX_ITEMS + 1))}]".encode())
    assert refused.reason == "too_large"


def test_acks():
    assert decode_ack(b'{"revision": 7, "x": 1}') == 7
    assert {decode_ack(p).reason for p in (b"", b"7", b'{"revision": -1}')} == {"bad_ack"}


@given(st.binary() | st.just(b"[" * 100_000))
def test_any_bytes_are_answered(payload):
    items = decode_telemetry(payload)
    assert len(excerpts(payload, len(items))) == len(items)
    assert isinstance(decode_ack(payload), int | Refused)


@given(st.dictionaries(FIELDS, SCALARS) | VALUES, st.booleans())
def test_any_json_leaves_its_neighbours_alone(value, strict):
    first, _, last = decode_telemetry(
        f"[{GOOD},{json.dumps(value)},{GOOD}]".encode(), strict=strict
    )
    assert first == last == READING
