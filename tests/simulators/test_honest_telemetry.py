"""No honest site is doubted, whatever its load and however it takes an order."""

import csv
from datetime import timedelta
from decimal import Decimal
from itertools import accumulate
from pathlib import Path
from random import Random

import pytest

from gateway.core.periods import HOUR, QUARTER, Period
from gateway.metering.rules.telemetry import (
    QUARTER_US,
    Measured,
    Readings,
    mean_power,
    measure,
    revise,
)
from simulators.control import Limit, Meter
from simulators.demo import cast
from simulators.fleet import Behaviour, Link
from simulators.generator import Recipe, generate
from tests.capacity.cases import RULES

STEEL_PLANT = Path(__file__).parents[3] / "shared/data/steel-plant-2018.csv"
REACH_US = 120 * 10**6


def doubts(readings, contracted_kw, quarters):
    """Of each five minutes, and of each quarter-hour as it closes and once it has settled."""
    found = set()
    for start_us in range(0, quarters * QUARTER_US, QUARTER_US):
        figure = Measured()
        for end_us in (start_us + QUARTER_US - REACH_US - 1, start_us + QUARTER_US):
            so_far = readings.around(start_us, end_us, REACH_US)
            figure = revise(figure, measure(so_far, Decimal(contracted_kw), RULES))
            found.add(figure.doubt)
        for at_us in range(start_us, start_us + QUARTER_US, QUARTER_US // 3):
            part = readings.around(at_us, at_us + QUARTER_US // 3, REACH_US)
            found.add(mean_power(part, QUARTER_US // 3, Decimal(contracted_kw), RULES).doubt)
    return found - {None}


def simulated(site, start, share):
    """Its doubts from half an hour before an order to half an hour after it."""
    since = start - 2 * QUARTER
    limit = Limit(Period(start, start + HOUR), site.peak_kw * share, start)
    sent = Meter(site, since).run(since + 2 * HOUR + timedelta(minutes=2), [limit])
    offsets_us = [round(each["ts"] - since.timestamp()) * 10**6 for each in sent]
    p_kw, e_kwh = ([each[name] for each in sent] for name in ("p_kw", "e_kwh"))
    return doubts(Readings(offsets_us, p_kw, e_kwh), site.contracted_kw, 8)


@pytest.mark.parametrize("seed", range(12))
def test_generated_fleets(seed):
    period_seconds, chance = (10, 12, 30, 60)[seed % 4], Random(seed)
    recipe = Recipe("H", seed, 15, 7, dict.fromkeys(Behaviour, 1), {Link.MQTT: 1}, period_seconds)
    for site in (site for unit in generate(recipe) for site in unit.sites):
        assert not simulated(site, cast.at(chance.randrange(24)), chance.uniform(0.02, 0.8)), site


def test_the_demos_fleet():
    for site in (site for unit in (*cast.fleet(), cast.smelter()) for site in unit.sites):
        assert not simulated(site, cast.at(18), 0.1), site


@pytest.mark.skipif(not STEEL_PLANT.exists(), reason="the shared data is absent")
@pytest.mark.parametrize("counter_step_kwh", [None, 0.001, 1, 100])
def test_a_steel_plants_year(counter_step_kwh):
    """Ten times the plant, level within each quarter-hour. Its one quarter-hour of 0 is flagged."""
    with STEEL_PLANT.open(encoding="utf-8-sig") as file:
        kwh = [float(row["Usage_kWh"]) * 10 for row in csv.DictReader(file)]
    p_kw = [each * 4 for each in kwh for _ in range(15)]
    counted = accumulate((kw / 60 for kw in p_kw[:-1]), initial=0)
    e_kwh = [counter_step_kwh and each // counter_step_kwh * counter_step_kwh for each in counted]
    year = Readings(range(0, len(p_kw) * 60 * 10**6, 60 * 10**6), p_kw, e_kwh)
    doubted = {}
    for n in range(len(kwh)):
        quarter = year.around(n * QUARTER_US, (n + 1) * QUARTER_US, REACH_US)
        figure = measure(quarter, Decimal(6500), RULES)
        assert float(figure.energy.kwh) == pytest.approx(kwh[n], rel=0.01, abs=0.01)
        if figure.doubt:
            doubted[kwh[n]] = figure.doubt
    assert doubted == {0: "zeros"}
