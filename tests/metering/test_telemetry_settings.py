"""Each setting that governs how telemetry becomes energy takes effect."""

from decimal import Decimal

import pytest

from gateway.metering.rules.telemetry import Readings, measure
from gateway.runtime import settings
from tests.support.server import Server
from tests.support.world import World

MINUTES = range(0, 901, 60)


def counter(second):
    """A counter under 360 kW: 90 kWh in a quarter-hour."""
    return 500 + second / 10


def readings(seconds, p_kw=None, e_kwh=lambda _: None):
    return Readings([s * 10**6 for s in seconds], [p_kw] * len(seconds), [*map(e_kwh, seconds)])


def energy(found, **changed):
    measured = measure(found, Decimal(200), settings.load(**changed).order_settings).energy
    return measured and (measured.source, measured.kwh)


# Five readings of 400 kW, which is 100 kWh in a quarter-hour. 95% of that is 855 s, or 5 x 171 s.
EVERY_THREE_MINUTES = readings(range(0, 900, 180), 400)
# Readings until 660 s, each held for 60 s, cover 720 s: 80% of the quarter-hour.
ENDS_EARLY = readings(range(0, 661, 60), 400)
# The quarter-hour starts in the middle of a step of 200 s.
LONG_FIRST_STEP = readings([-100, 100, 900], e_kwh=counter)
# A counter under 450 kW stops at 82.5 kWh, for the last 240 s, while the power stays at 340 kW.
STOPS_COUNTING = readings(MINUTES, 340, lambda second: 500 + min(second, 660) / 8)
# 360 kW is 1.8 times the 200 kW contracted.
OVER_CONTRACT = readings(MINUTES, e_kwh=counter)


@pytest.mark.parametrize(
    ("found", "setting", "value", "by_default", "when_set"),
    [
        (EVERY_THREE_MINUTES, "power_hold_seconds", 171, None, ("power", 100)),
        (EVERY_THREE_MINUTES, "power_hold_seconds", 170, None, None),
        (ENDS_EARLY, "power_coverage_percent", 80, None, ("power", 100)),
        (ENDS_EARLY, "power_coverage_percent", 81, None, None),
        (LONG_FIRST_STEP, "counter_gap_seconds", 200, None, ("counter", 90)),
        (LONG_FIRST_STEP, "counter_gap_seconds", 199, None, None),
        # One power repeated beside a stuck counter is a frozen meter, so nothing is known.
        (STOPS_COUNTING, "counter_stuck_seconds", 240, ("counter", 82.5), None),
        (STOPS_COUNTING, "counter_stuck_seconds", 241, ("counter", 82.5), ("counter", 82.5)),
        (OVER_CONTRACT, "counter_max_ratio", "1.79", ("counter", 90), None),
        (OVER_CONTRACT, "counter_max_ratio", "1.8", ("counter", 90), ("counter", 90)),
    ],
)
def test_a_setting_moves_its_boundary(found, setting, value, by_default, when_set):
    assert energy(found) == by_default
    assert energy(found, **{setting: value}) == when_set


def test_a_gateway_rolls_up_by_its_own_hold(tmp_path):
    """The first reading is 4 minutes early, which is further back than the defaults look."""
    with Server(tmp_path / "data", env={"RELEVO_POWER_HOLD_SECONDS": "600"}) as server:
        world = World(server)
        site = world.plant("A")
        world.clock("18:30")
        sent = [
            {"site": site, "ts": world.at("17:56"), "p_kw": 1000},  # for 6 minutes: 100 kWh
            {"site": site, "ts": world.at("18:06"), "p_kw": 2000},  # for 9 minutes: 300 kWh
        ]
        world.api.ok("POST", "/telemetry", sent)

        def quarter_hour():
            (item,) = world.api.items(f"/sites/{site}/consumption", **world.span("18:00", "18:15"))
            return item["kwh"], item["source"]

        world.until(lambda: quarter_hour() == (400, "power"))
