"""The Now page while a shift runs."""

import re

from playwright.sync_api import expect

from tests.support.browser import Reader
from tests.support.live import alarms_of, draw, unmeasured, wait_for_round

NOTE = "<b>Phoned</b> the plant"


def acknowledged(world, **body):
    activation = world.activate(**body)
    for order in activation["orders"]:
        world.api.ok("POST", f"/orders/{order['id']}/ack", {"version": 1})
    return activation


def test_an_operator_sees_a_unit_fail_releases_it_and_still_sees_the_shortfall(world, visit):
    good, bad = world.plant("A", 2000), world.plant("B", 3000)  # each is programmed for 5,000 kW
    activation = acknowledged(world, need_kw=5000)
    draw(world, {good: 3000, bad: 2000}, "18:00", "18:05")
    page = visit(world.server).page
    page.goto("/")
    figures = page.locator("#figures .tile strong")
    failing, short = (page.locator(f"[data-kind={kind}]") for kind in ("failing", "short"))
    expect(figures).to_have_text(["5.00 MW", "5.00 MW", "5.00 MW", "0.00 MW"])
    expect(failing.or_(short)).to_have_count(0)

    draw(world, {good: 3000, bad: 4200}, "18:05", "18:05:45")  # B now sheds 800 kW
    expect(failing).to_contain_text(re.compile(rf"Heading for failure\s+{world.code('B')}"))
    expect(failing).to_contain_text("Delivering 0.80 MW of 3.00 MW.")
    expect(short).to_contain_text("2.20 MW short of 5.00 MW.")
    expect(figures).to_have_text(["5.00 MW", "5.00 MW", "2.80 MW", "2.20 MW"])
    expect(page.locator("#clock time")).to_have_text("18:05:45")
    expect(page).to_have_title(re.compile(r"^\(\d+\) "))

    short.get_by_role("button", name="Take in hand").click()
    page.fill("dialog [name=note]", NOTE)
    draw(world, {good: 3000, bad: 4300}, "18:05:45", "18:05:55")
    expect(short).to_contain_text("2.30 MW short")  # the page has changed beneath the note
    page.press("dialog [name=note]", "Enter")
    expect(short).to_have_class(re.compile("in-hand"))
    expect(short).to_contain_text(re.compile(rf"In hand: operator\d+, since 18:05 · {NOTE}"))

    failing.get_by_role("button", name="Release").click()
    orders = f"/activations/{activation['id']}"
    assert [order["status"] for order in world.api.read(orders)["orders"]] == ["issued"] * 2
    page.get_by_role("button", name=f"Release {world.code('B')}").click()
    expect(page.locator("#flash")).to_contain_text(f"{world.code('B')} is released")
    expect(failing).to_have_count(0)
    expect(short).to_contain_text("3.00 MW short of 5.00 MW.")
    expect(short.get_by_role("link", name="Interrupt others")).to_be_visible()
    expect(figures).to_have_text(["5.00 MW", "2.00 MW", "2.00 MW", "3.00 MW"])
    expect(page.locator("#figures [data-series=excess]")).to_be_visible()
    assert [order["status"] for order in world.api.read(orders)["orders"]] == ["issued", "released"]


def test_a_bad_outlook_shows_before_its_alarm_and_only_the_staff_quieten_it_for_the_staff(world):
    site = world.plant("A")
    acknowledged(world, units=["A"])
    staff, own = Reader.of(world.server), Reader.of(world.server, "provider", world.provider)
    draw(world, {site: 5000}, "18:00", "18:00:15")
    wait_for_round(world)
    assert alarms_of(world, "order_failing") == []
    world.until(lambda: "Delivering 0.00 MW of 2.00 MW." in staff.region("attention"))

    draw(world, {site: 5000}, "18:00:15", "18:01")
    (alarm,) = world.until(lambda: alarms_of(world, "order_failing"))
    path, in_hand = f"/alarms/{alarm['id']}/ack", 'in-hand" data-kind="failing"'
    world.server.as_role("provider", provider=world.provider).ok("POST", path, {"note": "A valve"})
    assert (in_hand in own.html("/"), in_hand in staff.html("/")) == (True, False)
    assert re.search("Seen by the provider .* A valve", staff.region("attention"))

    world.api.ok("POST", path, {"note": "Third time this month"})
    assert in_hand in staff.html("/")
    for page in ("/", "/alarms"):
        assert ("Third time" in staff.html(page), "Third time" in own.html(page)) == (True, False)
    assert not re.search("Need |Short |Shift short", own.text("/"))


def test_silence_gives_a_range_and_a_figure_that_is_not_fresh_is_not_shown(world):
    sites = world.aggregation("G", [400] * 5, programme_kw=2000)
    activation = acknowledged(world, units=["G"])
    reader = Reader.of(world.server)
    draw(world, dict.fromkeys(sites[:4], 200), "18:00", "18:01")  # each sheds 200 kW of its 400
    wanted = "0.80\N{EN DASH}1.00 MW 0.20 MW unknown · As of 18:01:00"
    world.until(lambda: f"Delivered {wanted} Short — Up to 0.20 MW" in reader.region("figures"))
    assert f"Delivery unknown {world.code('G')}" in reader.region("attention")
    assert wanted in reader.region("shifts", f"/activations/{activation['id']}")

    with unmeasured(world):
        world.clock("18:01:20")
        assert "Delivered — 1.00 MW unknown · As of 18:01:00" in reader.region("figures")
        assert "Relevo has not measured it since 18:01:00." in reader.region("attention")


def test_a_shift_with_every_order_cancelled_is_short_of_its_whole_need(world):
    world.plant("A")
    (order,) = acknowledged(world, need_kw=1500)["orders"]
    reader = Reader.of(world.server)
    assert "Shift short" not in reader.region("attention")
    world.api.ok("POST", f"/orders/{order['id']}/cancel", {})
    assert "1.50 MW short of 1.50 MW. Replace by" in reader.region("attention")
    assert "No order stands" in reader.region("shifts")
    told = r"al turno del \d\d/\d\d 18:00-19:00 le faltan 1.500 kW"
    world.until(lambda: re.search(told, reader.text("/alarms", day=world.day, lang="es")))
