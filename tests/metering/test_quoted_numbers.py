import json
from datetime import UTC, datetime

import pytest

from gateway.metering.ingest.telemetry_json import decode_telemetry
from gateway.metering.rules.readings import Reading


def decoded(item, **options):
    return decode_telemetry(json.dumps(item).encode(), **options)


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("ts", ["2027-01-12T18:00:00+01:00", "1799773200", "1799773200000"])
def test_numbers_and_unix_times_may_be_in_quotes(ts, strict):
    item = {"site": "007", "ts": ts, "p_kw": "812.5", "q_kvar": "-3", "e_kwh": "1.2e6"}
    reading = Reading("007", datetime(2027, 1, 12, 17, tzinfo=UTC), 812.5, -3, 1_200_000)
    assert decoded(item, strict=strict) == [reading]
    assert decoded([item, item | {"p_kw": 812.5}], strict=strict) == [reading] * 2


def test_so_may_a_records():
    (record,) = decoded({"start": "1799773200", "end": "1799774100", "kwh": "203.1"})
    assert (str(record.reading.kwh), record.reading.period.length.seconds) == ("203.1", 900)


@pytest.mark.parametrize("text", ["", "812,5", "1_000", "NaN", "0x10", "812.5 kW"])
def test_other_text_is_never_taken_for_a_number(text):
    (refused,) = decoded({"ts": 1799773200, "p_kw": text})
    assert refused.reason == "malformed"
    assert str(refused.detail).startswith(f"p_kw is {text!r}. Give a number")
