import pytest

from gateway.metering.rules.telemetry import Readings, measure
from tests.capacity.cases import RULES, dec

MINUTES = range(-120, 1021, 60)


def steady(second):
    """A counter under 360 kW: 90 kWh in a quarter-hour."""
    return 500 + second / 10


def measured(counter=lambda _: None, power=lambda _: 400, seconds=MINUTES, contracted=1000, pv=0):
    readings = Readings(
        [s * 10**6 for s in seconds], [*map(power, seconds)], [*map(counter, seconds)], pv
    )
    energy = measure(readings, dec(contracted), RULES).energy
    return energy and f"{energy.source} {energy.kwh.normalize():f}"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "counter 90"),
        ({"seconds": [0, 900]}, "counter 90"),
        ({"seconds": [-60, 60, 870, 990]}, "counter 90"),
        ({"seconds": [-60, 61, 900]}, None),
        ({"seconds": [0, 870, 991]}, None),
        ({"seconds": [1, 900]}, None),
        ({"seconds": [0, 899]}, None),
        ({"contracted": 120, "power": lambda _: 352}, "counter 90"),
        ({"contracted": 119.999, "power": lambda _: 352}, "power 88"),
        ({"contracted": None}, "counter 90"),
    ],
)
def test_counter(given, expected):
    assert measured(steady, **given) == expected


@pytest.mark.parametrize(
    ("counter", "kw", "expected"),
    [
        pytest.param(lambda s: 0 if s == 420 else steady(s), 400, "power 100", id="dip"),
        pytest.param(lambda s: 0 if s == 0 else steady(s), 400, "power 100", id="dip at the start"),
        pytest.param(lambda s: 0 if s == 900 else steady(s), 400, "power 100", id="dip at the end"),
        pytest.param(lambda s: 0 if s == -60 else steady(s), 400, "counter 90", id="dip before"),
        pytest.param(lambda s: 5000 if s < 420 else s / 10, 400, "power 100", id="reset"),
        pytest.param(lambda s: 5000 if s < 0 else s / 10, 400, "counter 90", id="reset before"),
        pytest.param(lambda s: 0 if s < 60 else steady(s), 400, "power 100", id="long dip"),
        pytest.param(lambda s: steady(s) + 95 * (s > 0), 400, "counter 185", id="step of 101 kWh"),
        pytest.param(lambda s: steady(s) + 96 * (s > 0), 400, "power 100", id="step of 102 kWh"),
        pytest.param(lambda _: 500, 0.4, "power 0.1", id="stuck"),
        pytest.param(lambda _: 500, 0, "counter 0", id="idle"),
        pytest.param(lambda s: steady(min(s, 600)), 13, "power 3.25", id="still 300 s, over 1 kWh"),
        pytest.param(lambda s: steady(min(s, 600)), 12, "counter 60", id="still 300 s, 1 kWh"),
        pytest.param(lambda s: steady(min(s, 660)), 8, "counter 66", id="still 240 s"),
    ],
)
def test_counter_faults(counter, kw, expected):
    assert measured(counter, lambda _: kw) == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"seconds": [*range(0, 781, 60), 795]}, "power 100"),  # 855 s is 95%
        ({"seconds": [*range(0, 781, 60), 794]}, None),
        ({"seconds": []}, None),
        ({"power": lambda s: -400 if s < 300 else 600, "pv": 400}, "power 100"),
        ({"power": lambda s: 3000 if s < 0 else 0, "seconds": range(-30, 900, 60)}, "power 25"),
    ],
)
def test_power(given, expected):
    assert measured(**given) == expected
