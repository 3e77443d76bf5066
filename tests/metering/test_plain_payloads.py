"""The short way for one sound reading must give what the general way gives."""

import json
from datetime import UTC, datetime

from hypothesis import given
from hypothesis import strategies as st

from gateway.metering.ingest.telemetry_json import decode_telemetry
from gateway.metering.rules.meter_readings import MAX_KW

figures = st.floats(-1e4, 1e4) | st.integers(-1000, 1000)
edges = st.sampled_from([float(MAX_KW), -float(MAX_KW) - 1, 1e15, 1.1e15, None, True, "7"])
anything = figures | edges | st.floats() | st.integers()
times = (
    st.floats(0, 2e9)
    | st.integers(0, 2 * 10**12)
    | st.datetimes(datetime(1980, 1, 1), timezones=st.just(UTC)).map(datetime.isoformat)  # noqa: DTZ001
)
sound = st.fixed_dictionaries(
    {"ts": times, "p_kw": figures},
    optional={"q_kvar": figures, "e_kwh": figures, "gen_kw": figures, "site": st.text(max_size=3)},
)
names = st.sampled_from(["ts", "p_kw", "q_kvar", "e_kwh", "gen_kw", "site", "kwh", "other"])


@given(sound, st.dictionaries(names, anything, max_size=1), st.booleans())
def test_a_reading_alone_decodes_as_it_does_in_an_array(reading, change, strict):
    text = json.dumps(reading | change)
    alone = decode_telemetry(text.encode(), strict=strict)
    in_array = decode_telemetry(f"[{text}]".encode(), strict=strict)
    assert alone == in_array
    assert type(alone[0]) is type(in_array[0])
