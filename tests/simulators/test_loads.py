from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.core.errors import InvalidError
from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import MeterReading
from simulators.demo import cast
from simulators.loads import curve_from

SEOUL = ZoneInfo("Asia/Seoul")


def curve(kwh, minutes=60):
    first, step = datetime(2018, 1, 18, tzinfo=SEOUL).astimezone(UTC), timedelta(minutes=minutes)
    readings = [
        MeterReading(Period(first + n * step, first + (n + 1) * step), Decimal(str(value)))
        for n, value in enumerate(kwh)
        if value is not None
    ]
    return curve_from(readings, SEOUL, cast.ORDERED_HOURS, cast.LEAST_SHARE)


def test_the_files_wall_clock_becomes_madrids():
    found = curve([1] * 18 + [4, 2, 3, 2, 1, 1])
    assert [found.shape.at(cast.at(hour, 45)) for hour in range(17, 21)] == [0.25, 1, 0.5, 0.75]
    assert (found.filled_quarters, found.base_share) == (0, 0)


def test_parts_of_a_quarter_hour_are_averaged():
    assert curve([1, 1, 1] + [1, 2, 3] * 95, minutes=5).shape.shares[:2] == (0.5, 1)


def test_the_complete_day_with_the_highest_evening_is_taken():
    assert curve([9] * 18 + [1] * 6 + [2] * 24 + [None] * 10 + [5] * 14).day == date(2018, 1, 19)


def test_a_gap_holds_the_load_before_it():
    found = curve([None, 2, None] + [4] * 20 + [3])
    assert (found.shape.shares[:16:4], found.filled_quarters) == ((0.75, 0.5, 0.5, 1), 8)


def test_a_low_evening_gets_just_enough_steady_load():
    found = curve([10] * 17 + [0] + [2] * 6)  # 0.25 + 0.75 x 0.2 = 0.4
    assert found.shape.shares[64:76:4] == pytest.approx((1, 0.25, 0.4))


@pytest.mark.parametrize(
    ("kwh", "code"), [([0] * 48, "curve_all_zero"), ([5] * 11, "curve_too_short")]
)
def test_a_useless_curve_is_refused(kwh, code):
    with pytest.raises(InvalidError) as refusal:
        curve(kwh)
    assert refusal.value.code == code


@given(st.lists(st.integers(0, 10**6), min_size=24, max_size=24).filter(any))
def test_any_curve_carries_every_units_firm_power_within_its_contract(watt_hours):
    for unit in cast.fleet(curve([wh / 1000 for wh in watt_hours]).shape):
        for hour in range(18, 22):
            assert unit.programme_kw(cast.at(hour)) >= unit.firm_kw
            assert all(site.normal_kw(cast.at(hour)) < site.contracted_kw for site in unit.sites)
