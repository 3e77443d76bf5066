"""Which of one source's readings count."""

import pytest

from gateway.metering.rules.meter_readings import Edition, Received, resolve
from tests.capacity.cases import EVENING, dec, span


def real(kwh, start=0, end=15, file=None):
    name, _, version = (file or "").partition(".")
    edition = Edition(name, name[-2:], int(version)) if file else None
    return Received(span(start, end), dec(kwh), edition=edition)


def estimate(kwh, start=0, end=15, file=None):
    return real(kwh, start, end, file)._replace(estimated=True)


def quarters(*kwh, kind=real):
    return [kind(each, 15 * n, 15 * n + 15) for n, each in enumerate(kwh)]


def counted(readings, field="kwh", **options):
    """By minutes from the start, and length."""
    return {
        ((c.period.start - EVENING).seconds // 60, c.period.length.seconds // 60): getattr(c, field)
        for c in resolve(readings, **options)
    }


@pytest.mark.parametrize(
    ("readings", "kwh"),
    [
        pytest.param([real(1), real(0)], 0, id="the latest"),
        pytest.param([estimate(40), real(55), estimate(40)], 55, id="real before estimated"),
        pytest.param([real(2), real(7, 0, 5)], 2, id="a stray part hides nothing"),
        pytest.param([real(1, 0, 5), real(2, 5, 10), real(4, 10, 15)], 7, id="parts add up"),
        pytest.param([real(1, 0, 5), real(2, 5, 10)], None, id="a part is missing"),
        pytest.param([real(6, file="P_14.1"), real(12, file="P_14.0")], 6, id="a later version"),
        pytest.param([real(6, file="P_15.0"), real(12, file="P_14.3")], 6, id="a later issue"),
        pytest.param([estimate(6, file="P_14.1"), real(12, file="P_14.0")], 6, id="its own file"),
        pytest.param([estimate(6, file="P_15.0"), real(12, file="P_14.0")], 12, id="another file"),
        pytest.param([real(6, file="P_14.1"), real(9), real(12, file="P_14.0")], 9, id="no name"),
        pytest.param([real(12), real(None)], None, id="disowned"),
        pytest.param([real(12), real(None), real(6)], 6, id="disowned, and then given"),
        pytest.param([real(None, file="P_14.1"), real(12, file="P_14.0")], None, id="by a version"),
        pytest.param([real(6, file="P_14.1"), real(None, file="P_14.0")], 6, id="by an older one"),
    ],
)
def test_which_reading_counts_for_a_quarter_hour(readings, kwh):
    assert counted(readings).get((0, 15)) == kwh


@pytest.mark.parametrize(
    ("readings", "kwh"),
    [
        ([real(8, 0, 60), estimate(9, 0, 60)], 8),
        ([real(1), real(8, 0, 60)], 8),
        ([real(8, 0, 60), *quarters(2, 2, 2, 2)], None),
        ([real(8, 0, 60), *quarters(2, 2, 2, 2, kind=estimate)], 8),
        ([estimate(1), estimate(8, 0, 60)], 8),
        pytest.param([real(900), estimate(8, 0, 60)], None, id="an estimate hides no real reading"),
        pytest.param([real(8, 15, 75)], None, id="not a clock hour"),
        pytest.param([real(8, 0, 60), *quarters(1, 1, None, 1)], None, id="a part is disowned"),
    ],
)
def test_which_hourly_reading_serves(readings, kwh):
    assert counted(readings).get((0, 60)) == kwh


def test_a_providers_hourly_reading_never_counts():
    assert counted([real(8, 0, 60)], fiscal=False) == {}


def test_a_later_reading_of_another_length_is_kept_beside_what_counts():
    by_hour = counted([*quarters(10, 30, 20, 20), real(40, 0, 60)], "corrected_kwh")
    assert list(map(by_hour.get, [(0, 15), (15, 15), (30, 15), (45, 15)])) == [5, 15, 10, 10]
    # Two quarter-hours of 4 take the place of two even shares of 20.
    assert counted([real(80, 0, 60), *quarters(4, 4)], "corrected_kwh")[0, 60] == 48
    earlier_hour = counted([real(40, 0, 60), *quarters(10, 30, 20, 20)], "corrected_kwh")
    assert set(earlier_hour.values()) == {None}
