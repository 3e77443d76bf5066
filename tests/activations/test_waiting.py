"""Verdicts and availability that must not be final, from an empty day to the console."""

from datetime import date, timedelta

import pytest

from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.world import World

YEAR = {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}


def ordered(world, programme_kw=5000, until="19:00", **site):
    site = world.plant("A", programme_kw=programme_kw, **site)
    order_id = world.order("A")
    world.clock(until)
    return site, order_id


def test_a_programme_for_the_orders_hour_alone_waits_for_an_operator(world):
    site = world.plant("A", programme_kw=None, loss_percent=6.7)
    world.programme("A", 6390, "18:00", "19:00")
    order_id = world.order("A")
    world.clock("20:00")
    world.real_k()
    world.meter(site, [1025] * 40, start="10:00")
    found = world.verification(order_id, verdict="passed", waiting_for=["operator"], final=False)
    assert found["flags"] == ["programme_inflated"]
    assert found["summary"].endswith("It waits for an operator to decide it.")

    waiting = world.api.items("/orders", waiting_for="operator", provider=world.provider)
    assert [order["id"] for order in waiting] == [order_id]
    assert world.api.items("/orders", waiting_for="k", provider=world.provider) == []
    reader = Reader.of(world.server, "operator")
    assert "Waits for: An operator's decision. Its sources" in reader.text(f"/orders/{order_id}")
    assert "A la espera de: Decisión de un operador" in reader.text("/orders", lang="es")

    decision = {"verdict": "failed", "reason": "It never reduced"}
    world.api.ok("POST", f"/orders/{order_id}/decision", decision)
    world.verification(order_id, verdict="failed", final=True, waiting_for=[])


def test_last_weeks_meter_bears_a_programme_out(world):
    site, order_id = ordered(world, until="20:00")
    world.meter(site, [725] * 12, start="17:00")
    world.verification(order_id, waiting_for=["operator"])
    (change,) = world.meter(site, [1250] * 4, start=f"{18 - 7 * 24}:00")["verdicts_changed"]
    assert (change["order_id"], change["verdict"], change["final"]) == (order_id, "passed", True)


def test_a_zero_programme_waits_for_the_meter_and_then_for_an_operator(world):
    site, order_id = ordered(world, programme_kw=0)
    world.verification(order_id, verdict="passed", waiting_for=["fiscal_readings"])
    world.meter(site, [1200] * 4)
    world.verification(order_id, verdict="passed", waiting_for=["operator"], final=False)


@pytest.mark.parametrize("kwh", [1.2, 600], ids=["in MWh", "another plant's"])
def test_fiscal_readings_against_telemetry(world, kwh):
    site, order_id = ordered(world)
    world.api.ok("POST", "/telemetry", world.readings(4800, site=site))
    (change,) = world.meter(site, [kwh] * 4)["verdicts_changed"]
    assert (change["verdict"], change["waiting_for"]) == ("passed", ["operator"])
    found = world.verification(order_id, flags=["metering_conflict"], final=False)
    # 4,800 kWh at a site with no losses, against a ceiling of 3,000.
    assert found["conflicts"] == [
        {"source": "telemetry", "verdict": "failed", "shortfall_kwh": 1800}
    ]
    for language, words in (
        ("en", "By the telemetry: failed, with a shortfall of 1,800.00"),
        ("es", "Según la telemedida: incumplida, con un déficit de 1.800,00"),
    ):
        assert words in Reader.of(world.server, language=language).html(f"/orders/{order_id}")
    now = Reader.of(world.server, "provider", provider=world.provider).html("/")
    assert ("Verdict not final" in now, "All quiet" in now) == (True, False)


def test_telemetry_disputes_a_failure_only_if_it_came_before_the_failure_was_final(world):
    early, late = world.plant("A"), world.plant("B")
    orders = [world.order(name) for name in "AB"]
    world.clock("19:00")
    world.api.ok("POST", "/telemetry", world.readings(2900, site=early))
    for site in (early, late):
        world.meter(site, [1200] * 4)
    world.api.ok("POST", "/telemetry", world.readings(2900, site=late))
    world.verification(orders[0], verdict="failed", flags=["metering_conflict"], final=False)
    world.verification(orders[1], verdict="failed", flags=["metering_conflict"], final=True)


def test_a_provider_cannot_withdraw_the_report_that_disputes_its_pass(world):
    site, order_id = world.plant("A"), world.order("A")
    api = world.server.as_role("provider", provider=world.provider)
    world.clock("19:00")
    honest = world.meter(site, [1200] * 4, api)["upload_id"]
    world.meter(site, [1.2] * 4)  # in MWh
    world.meter(site, [1.2] * 4, api)
    world.verification(order_id, verdict="passed", waiting_for=["operator"])
    world.api.ok("POST", f"/uploads/{honest}/annul", {"reason": "It was another plant's"})
    world.verification(order_id, verdict="passed", final=True)


def test_units_that_shed_more_than_ordered_show_it(world):
    sites = [world.plant(name, 5000, 9000, contracted_kw=10_000) for name in "AB"]
    activation = world.activate(need_kw=10_000)
    world.clock("19:00")
    for site in sites:
        world.meter(site, [625] * 4)  # 2,500 kW, so 6,500 under the programme
    (shift,) = world.api.read(f"/activations/{activation['id']}")["shifts"]
    assert shift["delivered_kw"] == 13_000


def test_a_year_waits_for_k_and_then_for_its_availability_to_be_undisputed(tmp_path):
    with Server(tmp_path / "data") as server:
        world = World(server, date(2027, 1, 12))
        api, unit = world.api, world.code("A")
        award = {"firm_kw": 2000, "price_eur_per_mw_year": "20000"} | world.span("18:00", "20:00")
        site = world.plant(
            "A", loss_percent=None, unit={"awards": [award], "valid_to": YEAR["end"]}
        )
        order_id = world.order("A")

        def blockers():
            refusal = api.refused(409, "POST", "/settlements/2027/close")
            return {each["code"]: each["detail"] for each in refusal["blockers"]}

        def availability():
            found = api.read(f"/units/{unit}/availability", year=2027)
            assert found["final"] == (not found["waiting_for"])
            return found["waiting_for"]

        world.clock("20:00")
        assert availability() == ["fiscal_readings"]
        # 2,890 and 1,000 kWh: a mean of 1,945 kW with no losses, and 2,075 with K = 1.
        world.meter(site, [1170] * 4 + [700, 690, 740, 760] + [250] * 4, start="17:00")
        world.verification(order_id, verdict="failed", waiting_for=["k"])
        assert availability() == ["k"]
        api.ok("POST", "/sandbox/clock", {"now": "2028-01-10T09:00+01:00"})
        deadlines = api.ok("POST", "/settlements/2027/advance", {})["deadlines"]
        api.ok("POST", "/sandbox/clock", {"now": deadlines["claims_until"]})
        for code in ("verdicts_not_final", "availability_not_final"):
            assert "The close waits for the metering role to load real K" in blockers()[code]
        assert [x["amount_eur"] for x in api.read("/settlements/2027")["exposure"]] == ["-4000.00"]

        (change,) = world.real_k(0.95)["verdicts_changed"]
        assert (change["previous_verdict"], change["verdict"]) == ("failed", "passed")
        assert (change["final"], availability()) == (True, [])
        assert not {"verdicts_not_final", "availability_not_final"} & blockers().keys()

        # An hourly correction contradicts both. Now shows that, however old the order is.
        world.meter(site, [3500, 100], step=timedelta(hours=1))
        assert availability() == ["operator"]
        page = Reader.of(server, "operator").text("/")
        assert "Passed provisional Waits for: An operator's decision" in page


def test_telemetry_far_from_the_meter_holds_an_availability_that_it_would_change(world):
    award = {"firm_kw": 2000, "price_eur_per_mw_year": "20000"} | world.span("18:00", "19:00")
    drawn_kw = {"A": 2100, "B": 1799, "C": 5000}  # where the meter has 2,000
    sites = {name: world.plant(name, unit={"awards": [award]}) for name in drawn_kw}
    world.clock("19:00")
    for name, site in sites.items():
        world.api.ok("POST", "/telemetry", world.readings(drawn_kw[name], site=site))
        world.meter(site, [500] * 4)

    def waits():
        found = world.api.items("/availability", provider=world.provider)
        return [each["waiting_for"] for each in found]

    world.until(lambda: waits() == [[], ["operator"], []])  # once the telemetry is rolled up
