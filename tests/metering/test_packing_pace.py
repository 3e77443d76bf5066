from datetime import timedelta

import pytest

from gateway.metering.rules.packing import rest


@pytest.mark.parametrize(
    ("worked_ms", "gained_ms", "is_busy", "rest_ms"),
    [
        (100, 60_000, False, 100),
        (100, 60_000, True, 900),
        (100, 0, True, 900),
        (500, 60_000, True, 1500),
        (300, 1800, True, 600),  # 50 sites' hour, of 100,000, in 0.9 s: twice as fast as they come
        (1000, 1800, True, 0),
    ],
)
def test_packing_yields_to_ingest_but_keeps_up(worked_ms, gained_ms, is_busy, rest_ms):
    ms = timedelta(milliseconds=1)
    assert rest(worked_ms * ms, gained_ms * ms, is_busy=is_busy) == rest_ms * ms
