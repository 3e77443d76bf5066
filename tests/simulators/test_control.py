from dataclasses import replace

import pytest

from gateway.core.periods import QUARTER, Period
from gateway.registry.rules.tariffs import Tariff
from simulators.control import Limit, Meter, limit_at, limits_in, share_of
from simulators.demo.cast import at, fleet
from simulators.fleet import Behaviour, Site, made_up_cups
from simulators.loads import Shape

SITE = Site("S", made_up_cups(1), Tariff.TD_6_1, 5000, 4000, Shape.hourly(*[100] * 24))
LIMITS = [Limit(Period(q, q + QUARTER), 1000, at(18)) for q in Period(at(18), at(19)).quarters()]


def entry(kw, unit="U", status="issued", start="2027-01-12T17:00:00Z"):
    span = {"start": start, "end": "2027-01-12T17:15:00Z"}
    return {"unit": unit, "status": status, **span, "limits": [span | {"kw": kw}]}


def test_a_made_up_cups_has_its_check_letters():
    assert SITE.cups == "ES9999000000000001DS"


def test_only_the_units_standing_limits_count_and_the_lower_holds():
    book = [entry(700), entry(900), entry(None), entry(1, "other"), entry(2, status="cancelled")]
    assert limit_at(limits_in(book, "U"), at(18, 14)).kw == 700
    assert limit_at(limits_in(book, "U"), at(18, 15)) is None


def test_an_interruption_binds_from_its_own_second_and_a_platform_takes_no_losses_off():
    acero = fleet()[0]
    book = [entry(1000, start="2027-01-12T17:07:23Z") | {"option": "A"}]
    limits = share_of(limits_in(book, "U"), acero, acero.sites[0])
    readings = Meter(SITE, at(18)).run(at(18, 20), limits)
    limited = [r["ts"] - at(18).timestamp() for r in readings if 970 < r["p_kw"] < 1000]
    assert limited == list(range(450, 900, 10))  # from the first reading after 7 min 23 s


@pytest.mark.parametrize(
    ("behaviour", "ordered_kwh"),
    [
        (Behaviour.COMPLIES, 245),  # 98% of 1,000 kW
        (Behaviour.GOES_SILENT, 245),
        (Behaviour.DROPS_OUT, 245),
        (Behaviour.COUNTER_RESET, 245),
        (Behaviour.SHEDS_TOO_LITTLE, 547),  # 4,000 - 0.6 x 3,020 = 2,188 kW
    ],
)
def test_a_site_sheds_by_its_behaviour_and_only_under_the_order(behaviour, ordered_kwh):
    meter = Meter(replace(SITE, behaviour=behaviour), at(17, 45))
    meter.run(at(19, 15), LIMITS)
    assert list(meter.quarters_kwh.values())[:6] == pytest.approx([1000, *[ordered_kwh] * 4, 1000])


def test_readings_come_every_ten_seconds_within_the_limit_however_they_are_batched():
    stepped = Meter(SITE, at(18))
    readings = stepped.run(at(18, 7), LIMITS) + stepped.run(at(18, 15), LIMITS)
    assert readings == Meter(SITE, at(18)).run(at(18, 15), LIMITS)
    assert [r["ts"] - readings[0]["ts"] for r in readings] == list(range(0, 901, 10))
    assert max(r["p_kw"] for r in readings) < 1000
    assert readings[-1]["e_kwh"] == 245


def test_a_silent_site_reports_its_first_quarter_hour_and_returns_after_the_order():
    meter = Meter(replace(SITE, behaviour=Behaviour.GOES_SILENT), at(18))
    *_, last_heard, back = meter.run(at(19), LIMITS)
    assert (last_heard["ts"], back["ts"]) == (at(18, 15).timestamp(), at(19).timestamp())
    assert back["e_kwh"] == 980


def test_a_platform_shares_the_ceiling_less_cautious_losses():
    hotels = next(unit for unit in fleet() if unit.code == "HOTELES")
    shares = [share_of(LIMITS, hotels, site)[0].kw for site in hotels.sites]
    assert sum(shares) == pytest.approx(1000 / 1.249)  # 3.0TD in P1: 1 + 1.5 x 16.6%
