from datetime import UTC, datetime

import pytest

from gateway.core.periods import MADRID
from gateway.interruptibility.contracts.rules.old_tariff import old_tariff_period

# The table of annex II, 3.3.3, as (from, to, period). The hours before 08:00 are in period 6.
A = [(10, 13, 1), (18, 21, 1), (8, 10, 2), (13, 18, 2), (21, 24, 2)]
A1 = [(11, 19, 1), (8, 11, 2), (19, 24, 2)]
B = [(9, 15, 3), (8, 9, 4), (15, 24, 4)]
B1 = [(16, 22, 3), (8, 16, 4), (22, 24, 4)]
C = [(8, 24, 5)]
D = [(8, 24, 6)]


@pytest.mark.parametrize(
    ("month", "day", "bands"),
    [
        pytest.param(1, 6, A, id="Epiphany is a working day"),
        pytest.param(1, 9, D, id="Saturday"),
        pytest.param(1, 10, D, id="Sunday"),
        (2, 26, A),
        pytest.param(3, 26, B1, id="Good Friday is a working day"),
        (4, 1, C),
        (5, 31, C),
        (6, 15, B),
        (6, 16, A1),
        (7, 30, A1),
        pytest.param(8, 2, D, id="a Monday in August"),
        (9, 1, B),
        (10, 11, C),
        pytest.param(10, 12, D, id="a holiday"),
        (11, 2, B1),
        (12, 1, A),
    ],
)
def test_each_hour_of_a_day_of_2027(
    month: int, day: int, bands: list[tuple[int, int, int]]
) -> None:
    expected = [period for start, end, period in sorted(bands) for _ in range(start, end)]
    hours = [datetime(2027, month, day, hour, tzinfo=MADRID).astimezone(UTC) for hour in range(24)]
    assert [old_tariff_period(hour) for hour in hours] == [6] * 8 + expected
