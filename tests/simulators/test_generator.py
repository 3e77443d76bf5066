from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.core.errors import InvalidError
from gateway.core.periods import Period
from simulators.control import Limit, Meter
from simulators.demo.cast import at
from simulators.fleet import Behaviour, Link
from simulators.generator import Recipe, generate, parse_mix

RECIPE = Recipe("SIM", 1, 40, 12, {Behaviour.COMPLIES: 1}, {Link.MQTT: 1})
LIMITS = [Limit(Period(at(18), at(19)), 100, at(18))]


def first_site(**changes):
    return generate(replace(RECIPE, **changes))[0].sites[0]


def test_the_seed_decides_the_fleet_and_its_readings():
    def readings(site):
        return Meter(site, at(12)).run(at(13), {})

    assert generate(RECIPE) == generate(replace(RECIPE))
    assert readings(first_site()) == readings(first_site())
    assert readings(first_site()) != readings(replace(first_site(), noise_seed=7))
    assert first_site().peak_kw != first_site(seed=2).peak_kw


def test_noise_moves_the_load_by_a_few_percent():
    site = first_site()
    powers = [r["p_kw"] / site.normal_kw(at(12)) for r in Meter(site, at(12)).run(at(12, 59), {})]
    assert 0.949 < min(powers) < 0.98
    assert 1.02 < max(powers) < 1.051


def test_the_mix_is_shared_out_over_units_and_changes_nothing_registered():
    mix = parse_mix("complies=3, ramps-late,drops-out=0", Behaviour, "--behaviours")
    mixed = generate(replace(RECIPE, behaviours=mix))
    assert Counter(unit.sites[0].behaviour for unit in mixed) == {"complies": 9, "ramps-late": 3}
    assert generate(RECIPE) == [
        replace(u, sites=tuple(replace(s, behaviour=Behaviour.COMPLIES) for s in u.sites))
        for u in mixed
    ]


def test_a_polled_site_gets_no_behaviour_that_needs_mqtt():
    site = first_site(behaviours={Behaviour.DROPS_OUT: 1}, links={Link.METER: 1})
    assert site.behaviour is Behaviour.COMPLIES


@pytest.mark.parametrize("text", ["", "lies", "mqtt=-1", "mqtt=", "mqtt=0", "mqtt,mqtt", "mqtt=.5"])
def test_a_bad_mix_names_its_option(text):
    with pytest.raises(InvalidError, match=r"^--links: "):
        parse_mix(text, Link, "--links")


@settings(max_examples=30)
@given(st.integers(), st.integers(1, 12), st.integers(0, 200))
def test_any_fleet_has_its_size_and_every_unit_is_eligible(seed, count, spare):
    units = generate(replace(RECIPE, seed=seed, units=count, sites=count + spare))
    assert len(units) == count
    assert len({site.cups for unit in units for site in unit.sites}) == count + spare
    for unit in units:
        contracted_kw = [site.contracted_kw for site in unit.sites]
        assert 1000 <= unit.firm_kw <= sum(contracted_kw)
        assert (max(contracted_kw) > 1000) == (len(contracted_kw) == 1) == (unit.kind == "demand")


@pytest.mark.parametrize("behaviour", list(Behaviour))
def test_a_meter_recalls_exactly_what_it_reported_though_its_limits_changed(behaviour):
    meter = Meter(replace(first_site(), behaviour=behaviour), at(17, 45))
    reported = meter.run(at(18, 38), LIMITS) + meter.run(at(19, 30), [])
    first, last = at(17, 50), at(19, 1)
    wanted = [r for r in reported if first.timestamp() <= r["ts"] <= last.timestamp()]
    assert len(wanted) > 200
    assert meter.recall(Period(first, last)) == wanted
