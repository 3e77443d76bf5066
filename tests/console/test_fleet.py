"""Units, providers, sites, their health, and the stress hours."""

import re
import socket
from datetime import date, datetime

import pytest
from playwright.sync_api import expect

from dashboards.console.pages.stress_hours import blocks, months
from gateway.core.periods import Period
from simulators.fleet import made_up_tax_details
from tests.support.browser import Reader
from tests.support.world import instant

SCRIPT = "<script>alert(1)</script>"


def linked(html, collection):
    return re.findall(rf'href="/{collection}/([\w-]+)"', html)


def test_sites_and_units_are_found_by_part_of_a_code_a_cups_or_a_provider(world):
    other = world.code("Q")
    world.api.ok("PUT", f"/providers/{other}", {"name": f"Aceros {world.prefix} 100%"})
    world.plant("Alfa")
    site = world.plant("Beta", unit={"provider": other})
    cups = world.api.read(f"/sites/{site}")["cups"]
    reader = Reader.of(world.server)

    for text in (f"{world.prefix}-bETA", cups[4:].lower(), other, f"{world.prefix} 100%"):
        for collection, code in (("sites", site), ("units", world.code("Beta"))):
            assert [row["code"] for row in world.api.items(f"/{collection}", search=text)] == [code]
            assert linked(reader.html(f"/{collection}", search=text), collection) == [code]
    assert "No site matches." in reader.text("/sites", search=f"{world.prefix}%Beta")


def test_a_unit_shows_its_orders_and_programmes_or_why_it_is_not_eligible(world):
    site = world.plant("A")
    order = world.order("A")
    world.plant("B", firm_kw=7000)
    reader = Reader.of(world.server, language="es")

    html, text = (show(f"/units/{world.code('A')}") for show in (reader.html, reader.text))
    assert (linked(html, "orders"), linked(html, "sites")) == ([str(order)], [site])
    assert "00:00\N{EN DASH}24:00 5,00 MW 5,00 MW" in text
    assert "2,00 MW 20.000,00 €" in text
    assert "no es apta" not in text
    assert "7,000 MW, supera los 6,000 MW" in reader.text(f"/units/{world.code('B')}")


def test_a_days_consumption_leaves_gaps_as_gaps(world):
    site = world.plant("A")
    world.meter(site, [500, 0, None, 250], start="08:00")
    reader = Reader.of(world.server)

    text = reader.text(f"/sites/{site}")
    assert "750.0 kWh in 3 of 96 periods" in text
    assert "08:30 0.000 kWh" in text
    assert "08:45 \N{EM DASH} \N{EM DASH}" in text
    line = re.search(r'data-series="main" d="([^"]+)"', reader.html(f"/sites/{site}"))[1]
    assert line.count("M") == 2
    assert "Nothing is known" in reader.text(f"/sites/{site}", day="2026-06-01")


def test_site_health_puts_problems_first_and_says_what_to_check(world):
    fine, unseen, refused = world.aggregation("G", [500, 500, 500])
    now = int(instant(world.at("12:00")).timestamp())
    readings = [
        {"site": fine, "ts": now, "p_kw": 1},
        {"site": refused, "ts": now + 9999, "p_kw": 1},
    ]
    world.api.ok("POST", "/telemetry", readings)
    reader, unit = Reader.of(world.server, language="es"), world.code("G")

    wanted = [refused, unseen, fine]
    world.until(lambda: linked(reader.html("/site-health", unit=unit), "sites") == wanted)
    text = reader.text("/site-health", unit=unit)
    assert "3 Todos" in text
    assert "Ni el punto ni su proveedor tienen credenciales" in text
    assert "Y 2 más" in reader.text("/site-health", unit=unit, limit=1)
    assert linked(reader.html("/site-health", unit=unit, state="ok"), "sites") == [fine]
    assert "Su hora está en el futuro 1" in reader.text(f"/sites/{refused}")


def test_a_site_shows_its_modbus_device_and_its_fault(world):
    reader = Reader.of(world.server)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        host, port = deaf.getsockname()
        device = {"template": "sdm630", "host": host, "port": port, "poll_seconds": 0.2}
        site = world.plant("A", modbus=device, valid_to=world.at("24:00"))
        world.until(lambda: "Modbus fault" in reader.text(f"/sites/{site}"))
        text = reader.text(f"/sites/{site}")
        world.api.ok("DELETE", f"/sites/{site}")
    assert f"Template sdm630 Transport tcp Address {host}:{port}" in text
    assert "link, address and template" in text


def test_the_calendar_gives_its_total_its_share_and_the_next_hours(world):
    reader = Reader.of(world.server)
    text = reader.text("/stress-hours")
    assert "Stress hours 9 " in text
    assert "Share of the year 0.10 %" in text  # 9 of 8,760
    assert "15:00\N{EN DASH}24:00 9 h 3 h" in text
    assert "No stress hours are published for 2100" in reader.text("/stress-hours", year=2100)


def test_the_calendar_splits_at_midnight_and_counts_the_repeated_hour():
    night = Period(*map(datetime.fromisoformat, ("2027-10-30T22:00+02", "2027-10-31T04:00+01")))
    laid_out = blocks([night])
    assert [block[:3] for block in laid_out] == [
        (date(2027, 10, 30), 22, 24),
        (date(2027, 10, 31), 0, 4),
    ]
    october = months(2027, laid_out)[9]
    assert (october.days, october.hours) == (2, 7)


def test_a_provider_sees_only_its_own_on_every_page(world):
    rival = world.add_provider("Rival")
    own_site, site = world.plant("Own"), world.plant("Rival", unit={"provider": rival})
    upload = world.meter(site, [1], start="08:00")["upload_id"]
    reader = Reader.of(world.server, "provider", world.provider)

    for path in ("/units", "/sites", "/site-health"):
        assert world.code("Own") in reader.html(path)
        for query in ({"provider": rival}, {"search": "Rival"}):
            assert linked(reader.html(path, **query), "units") == []
    own = (f"/units/{world.code('Own')}", f"/sites/{own_site}", f"/providers/{world.provider}")
    for path in ("/units", "/sites", "/site-health", "/stress-hours", "/uploads", *own):
        assert "Rival" not in reader.html(path)
    assert "1 All" in reader.text("/site-health")
    others = (f"/units/{world.code('Rival')}", f"/sites/{site}", f"/providers/{rival}")
    for path in (*others, f"/uploads/{upload}/content"):
        assert reader.get(path).status_code == 404


@pytest.mark.parametrize("language", ["en", "es"])
def test_what_people_type_stays_text(world, language):
    provider = {"name": SCRIPT, "address": SCRIPT, "contacts": [{"name": SCRIPT, "phone": SCRIPT}]}
    world.api.ok("PUT", f"/providers/{world.provider}", provider)
    world.plant("A")
    unit = f"/units/{world.code('A')}"
    declared = world.span("20:00", "21:00") | {"reason": SCRIPT}
    world.api.ok("POST", f"{unit}/unavailabilities", declared)
    reader = Reader.of(world.server, "admin", language=language)

    lists = [f"{path}?search={SCRIPT}" for path in ("/units", "/sites", "/site-health")]
    for path in (f"/providers/{world.provider}", unit, f"/uploads?target={SCRIPT}", *lists):
        html = reader.html(path)
        assert "&lt;script&gt;alert(1)" in html
        assert "<script>alert" not in html


def test_a_provider_declares_withdraws_and_issues_credentials(world, visit):
    site, unit = world.plant("A"), f"/units/{world.code('A')}"
    page = visit(world.server, "provider", world.provider).page

    page.goto(unit)
    page.get_by_role("button", name="Declare an unavailability").click()
    page.get_by_label("From (Madrid time)").fill(f"{world.day}T18:00")
    page.get_by_label("Until (Madrid time)").fill("2030-10-27T02:30")  # it happens twice
    page.get_by_label("Power unavailable").fill("1.5")
    page.get_by_label("Reason").fill("Furnace repair")
    page.get_by_role("button", name="Declare", exact=True).click()
    page.get_by_role("button", name="Withdraw").click()
    page.get_by_role("dialog").get_by_role("button", name="Withdraw").click()
    expect(page.locator("#flash")).to_have_text("The unavailability is withdrawn.")
    (stored,) = world.api.items(f"{unit}/unavailabilities")
    assert instant(stored["start"]) == instant(world.at("18:00"))
    assert (stored["end"], stored["unavailable_kw"]) == ("2030-10-27T01:30:00Z", 1500)
    assert stored["withdrawn_at"]

    page.goto(f"/sites/{site}")
    page.get_by_role("button", name="Issue credentials").click()
    page.get_by_role("dialog").get_by_role("button", name="Issue credentials").click()
    expect(page.locator("[data-result=username]")).to_have_text(site)
    token = page.locator("[data-result=token]").inner_text()
    assert world.server.client(token).read(f"/sites/{site}")["code"] == site


def test_a_provider_sees_what_a_withdrawal_loses_before_confirming_it(world, visit):
    world.plant("A")
    unit = world.code("A")
    page = visit(world.server, "provider", world.provider).page

    page.goto("/standing?show=exits")
    page.get_by_role("link", name="Withdraw a unit").click()
    page.get_by_label("Unit").fill(unit)
    page.get_by_role("button", name="See what is lost").click()
    expect(page.locator("main")).to_contain_text("Pay still to come")
    assert world.api.items("/exits", unit=unit) == []
    page.get_by_label("Reason").fill("Plant closed")
    page.get_by_role("button", name=f"Withdraw {unit} for good").click()
    expect(page.locator("#flash")).to_have_text("The unit has withdrawn.")
    assert [left["reason"] for left in world.api.items("/exits", unit=unit)] == ["Plant closed"]


def test_records_that_are_retired_or_yet_to_begin_have_pages_that_say_so(world):
    dates = {"valid_from": world.at("14:00"), "valid_to": world.at("16:00")}
    provider = world.code("Q")
    record = {"name": "Brief"} | made_up_tax_details(provider) | dates
    world.api.ok("PUT", f"/providers/{provider}", record)
    site = world.plant("A", programme_kw=None, unit=dates | {"provider": provider}, **dates)
    paths = [f"/providers/{provider}", f"/units/{world.code('A')}", f"/sites/{site}"]
    staff, stranger = Reader.of(world.server), Reader.of(world.server, "provider", world.provider)

    def notices():
        assert [stranger.get(path).status_code for path in paths] == [404] * 3
        said = r"(not in force until|retired on) .*?(\d\d:\d\d)"
        return [re.findall(said, staff.text(path)) for path in paths]

    assert notices() == [[("not in force until", "14:00")]] * 3
    world.clock("14:00")
    assert (notices(), "Firm power now" in staff.text(paths[1])) == ([[]] * 3, True)
    world.clock("16:00")
    assert notices() == [[("retired on", "16:00")]] * 3
    assert "Firm power now" not in staff.text(paths[1])
