"""A site contracted at 3,000 kW reports every 10 s. 1,360 kW is 340 kWh a quarter-hour."""

from decimal import Decimal
from math import inf

import pytest

from gateway.metering.rules import plausibility
from gateway.metering.rules.meter_readings import MeterReading
from gateway.metering.rules.readings import Reading
from gateway.metering.rules.telemetry import Doubt, Measured, Readings, mean_power, measure, revise
from tests.capacity.cases import RULES, at, span

SECONDS = range(-120, 1021, 10)
CONTRACTED_KW = Decimal(3000)


def readings(power=None, counter=None, seconds=SECONDS, **known):
    """Each of `power` and `counter` is a constant, or a function of the second."""
    p_kw, e_kwh = ([f(s) if callable(f) else f for s in seconds] for f in (power, counter))
    return Readings([round(s * 10**6) for s in seconds], p_kw, e_kwh, **known)


def measured(*values, **known):
    return measure(readings(*values, **known), CONTRACTED_KW, RULES)


def shown(figure):
    return figure.energy and figure.energy.kwh, figure.doubt


def counting(kw, step=None, scale=1, first=500_000):
    def counter(second):
        kwh = first + kw * second / 3600
        return (kwh // step * step if step else kwh) * scale

    return counter


def rippling(kw):
    return lambda s: kw + (1 if s % 20 else -1) * kw / 100


def case(name, kwh, doubt, *values, **known):
    return pytest.param(values, known, (kwh and Decimal(str(kwh)), doubt), id=name)


@pytest.mark.parametrize(
    ("values", "known", "expected"),
    [
        case("reversed", None, "reversed", rippling(-2400), 12.5),
        case("reversed, with no counter", None, "reversed", -2400),
        case("reversed from 18:10", None, "reversed", lambda s: 2400 if s < 600 else -2400),
        case("reversed, beside panels", None, "reversed", -2400, generation_kw=100),
        case("reversed, at 4 kW", None, "reversed", -4),
        case("frozen", None, "frozen", 1300.25, 500_000.5),
        case("frozen at a round count", None, "frozen", 1300, 500_000),
        case(
            "frozen from 18:08",
            *(None, "frozen"),
            lambda s: rippling(1360)(min(s, 480)),
            lambda s: counting(1360)(min(s, 480)),
        ),
        case("sentinel", 340, None, lambda s: 4_294_967.295 if s == 600 else 1360),
        case("negative sentinel", 340, None, lambda s: -32768 if s == 600 else 1360),
        case("watts", None, "out_of_range", 1_360_000),
        case("watt-hours alone", None, "out_of_range", None, counting(1360, scale=1000)),
        case("watt-hours", 340, "wrong_unit", 1360, counting(1360, scale=1000)),
        case("megawatt-hours", 340, "wrong_unit", 1360, counting(1360, scale=0.001)),
        case("megawatts, by the counter", 340, "wrong_unit", 1.36, counting(1360)),
        case("megawatts alone", 0.34, "too_small", 1.36),
        case("megawatts all day", 0.34, "too_small", 1.36, recent_peak_kw=2.4),
        case("coarse counter", 340, None, 1360, counting(1360, 100)),
        case("coarse counter that shows 400", 340, None, 1360, counting(1360, 100, first=70)),
        case("coarse counter at rest", 50, None, 200, counting(200, 100, first=500_020)),
        case(
            "coarse counter that steps at every reading",
            *(1445, None, 5780, counting(5780, 100, first=99)),
            seconds=range(0, 901, 60),
        ),
        case("counter in tens", 345, None, 1380, counting(1380, 10)),
        case("coarse counter alone", None, "coarse_counter", None, counting(1360, 100)),
        case("counter at half", 340, "counter_disagrees", 1360, counting(680)),
        case("power at a third", 340, "counter_disagrees", 453, counting(1360)),
        case("power at zero", 340, "counter_disagrees", 0, counting(1360)),
        case("zeros", 0, "zeros", 0, recent_peak_kw=2400),
        case("zeros, with no past", 0, "zeros", 0, 500_000.5),
        case("still counter alone", 0, "zeros", None, 500_000.5, recent_peak_kw=2400),
    ],
)
def test_what_cannot_be_true_is_unknown_and_what_is_odd_is_flagged(values, known, expected):
    assert shown(measured(*values, **known)) == expected


@pytest.mark.parametrize(
    ("values", "known", "expected"),
    [
        case("steady", 340, None, 1360),
        case("steady, with a counter", 340, None, 1360, counting(1360)),
        case("counter alone", 340, None, None, counting(1360)),
        case("counter of each minute", 340, None, None, lambda s: counting(1360)(s // 60 * 60)),
        case(
            "counter of each 4 minutes", 340, None, 1360, lambda s: counting(1360)(s // 240 * 240)
        ),
        case("stuck counter, live power", 340, None, rippling(1360), 500_000.5),
        case("overdraw", 1125, None, 4500, counting(4500)),
        case("at rest all day", 0, None, 0, recent_peak_kw=0),
        case("noise at rest", 0, None, -2, recent_peak_kw=1),
        case("shed to standby", 0.34, None, 1.36, recent_peak_kw=2400),
        case("export", 0, None, -2400, 12.5, generation_kw=2400),
        case("output", 0, None, -2400, generation_kw=inf),
        case("a crane brakes for 30 s", 348, None, lambda s: -300 if 0 <= s < 30 else 1440),
        # On for 12 s in every 20, so half of the readings show it.
        case("welder", 360, None, lambda s: 0 if s % 20 else 2400, counting(1440)),
    ],
)
def test_honest_oddities_count(values, known, expected):
    assert shown(measured(*values, **known)) == expected


@pytest.mark.parametrize(
    ("power", "counter", "kw", "doubt"),
    [
        (2000, counting(2000, 1), 2000, None),
        (812.3, None, Decimal("812.3"), None),
        (-2400, None, None, "reversed"),
        (1300.25, 500_000.5, None, "frozen"),
        (0, None, 0, "zeros"),
        (2.4, counting(2400), 2400, "wrong_unit"),
    ],
)
def test_five_minutes_have_the_same_doubts(power, counter, kw, doubt):
    part = readings(power, counter).around(300 * 10**6, 600 * 10**6, 120 * 10**6)
    found = mean_power(part, 300 * 10**6, CONTRACTED_KW, RULES)
    assert (found.kw, found.doubt) == (kw, doubt)


def between(kw):
    """2,400 kW as first reported, and `kw` a millisecond after each of those readings."""
    seconds = sorted([*SECONDS, *(s + 0.001 for s in SECONDS)])
    return measured(lambda s: kw if s % 1 else 2400, seconds=seconds)


@pytest.mark.parametrize(
    ("later", "doubt"),
    [
        (between(0), Doubt.LOWERED),
        (between(2300), Doubt.LOWERED),
        (between(-2400), Doubt.REVERSED),
        (measured(2400, 500_000.5), Doubt.FROZEN),
        (measured(2400, counting(2250)), Doubt.LOWERED),
        (measured(2400, counting(1000)), Doubt.COUNTER_DISAGREES),
        (Measured(), Doubt.LOWERED),
    ],
)
def test_later_readings_do_not_take_back_what_was_reported(later, doubt):
    assert shown(revise(measured(2400), later)) == (600, doubt)


def test_nor_do_they_by_small_steps():
    figure = measured(2400)
    for kw in range(2390, 2000, -10):
        figure = revise(figure, between(kw))
    # 2,350 kW is the last that is within 2% and 1 kWh of 600 kWh.
    assert shown(figure) == (Decimal("587.501"), Doubt.LOWERED)


@pytest.mark.parametrize(
    ("earlier", "later", "kwh"),
    [
        pytest.param(
            measured(lambda s: 2400 if s < 0 else 100, seconds=[-10, *range(50, 1021, 10)]),
            measured(lambda s: 2400 if s < 0 else 100),
            25,
            id="readings that were lost as it shed",
        ),
        pytest.param(
            measured(1400, counting(1360), seconds=range(-120, 900, 10)),
            measured(1400, counting(1360)),
            340,
            id="the counter closes",
        ),
        pytest.param(
            measured(None, counting(4080, 100, first=90)),
            measured(4080, counting(4080, 100, first=90)),
            1020,
            id="power joins a coarse counter",
        ),
        pytest.param(measured(1360), between(2400), 600, id="more"),
    ],
)
def test_but_they_refine_it(earlier, later, kwh):
    assert earlier.energy.kwh != kwh
    assert shown(revise(earlier, later)) == (kwh, None)


@pytest.mark.parametrize(
    ("p_kw", "gen_kw", "named"),
    [
        (9000, None, None),
        (9000.1, None, "p_kw"),
        (-9000.1, None, "p_kw"),
        (-20_000, 22_000, None),
        (100, 4_294_967.295, "gen_kw"),
    ],
)
def test_a_readings_range(p_kw, gen_kw, named):
    refusal = plausibility.reading_out_of_range(Reading(None, at(0), p_kw, gen_kw=gen_kw), 9000)
    assert (refusal and str(refusal.detail).split()[0]) == named


@pytest.mark.parametrize(
    ("stored", "minutes", "kwh", "conflicts"),
    [
        ({(0, 15): 600}, (0, 15), "600.0", False),
        ({(0, 15): 600}, (0, 15), 300, True),
        ({(0, 15): 600}, (0, 15), 601, True),
        ({(0, 5): 200, (5, 10): 200}, (0, 15), 300, True),
        ({(0, 5): 200, (5, 10): 200, (10, 15): 200}, (0, 15), 599, False),
        ({(0, 5): 100, (5, 10): 100, (10, 15): 100}, (0, 15), 600, False),
        ({(0, 15): 600, (0, 5): 100}, (5, 10), 100, False),
        ({(0, 15): 600, (0, 5): 100, (5, 10): 100}, (10, 15), 100, True),
        ({(0, 15): 600, (0, 5): 100, (5, 10): 100}, (10, 15), 400, False),
    ],
)
def test_a_record_neither_replaces_another_nor_lowers_its_quarter_hour(
    stored, minutes, kwh, conflicts
):
    earlier = {span(*period): Decimal(each) for period, each in stored.items()}
    refusal = plausibility.record_conflict(MeterReading(span(*minutes), Decimal(kwh)), earlier)
    assert bool(refusal) is conflicts
