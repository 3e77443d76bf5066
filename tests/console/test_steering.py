from contextlib import closing

from playwright.sync_api import expect

from tests.console.test_activate import issued, press
from tests.support.browser import Reader


def test_keeping_a_unit_out_and_replacing_in_a_zone(world, visit):
    world.plant("A")
    for name in "BCDE":
        world.plant(name, unit={"zone": "<b>north"})
    page = visit(world.server).page
    page.goto("/activate?need_mw=2&start=18:00&end=19:00")
    page.select_option("[name=zone]", "<b>north")
    press(page, "Preview")
    page.get_by_role("link", name=f"Keep out {world.code('B')}").click()
    expect(page.locator(".rota tbody tr")).to_contain_text([world.code("C"), "Skipped: Excluded"])
    press(page, "Issue")
    expect(page.locator("#call")).to_contain_text(f"Zone <b>north Kept out: {world.code('B')}")

    (activation,) = issued(world)
    declined = activation["orders"][0]["id"]
    world.api.ok("POST", f"/orders/{declined}/decline")
    page.goto(f"/orders/{declined}")
    page.get_by_role("link", name="Replace what is at risk").click()
    shift = page.locator("#preview table", has_text="Counts for").locator("td")
    expect(shift).to_contain_text(["18:00", "2.00", "4.00", "2.00", "2.00", "1"])
    page.get_by_role("link", name=f"Keep out {world.code('D')}").click()
    press(page, "Confirm")
    expect(page.locator("#flash")).to_contain_text("amended")
    assert world.names(issued(world)[0]["orders"]) == ["C", "E"]


def test_the_pages_show_the_part_at_risk_and_a_late_replacement_leads_to_interrupting(world):
    world.plant("A", unit={"zone": "north"})
    world.plant("B")
    activation = world.activate(need_kw=2000, exclude=[world.code("B")])
    order = f"/orders/{activation['orders'][0]['id']}"
    world.api.ok("POST", f"{order}/ack", {"version": 1})
    outage = world.span("18:00", "19:00") | {"reason": "Kiln", "unavailable_kw": 500}
    world.api.ok("POST", f"/units/{world.code('A')}/unavailabilities", outage)
    world.clock("18:20")
    path = f"/activations/{activation['id']}"
    with closing(Reader.of(world.server)) as reader:
        assert "0.50 MW at risk" in reader.text(order)
        assert "0.50 MW short" in reader.text(path)
        for listed in "/queue", "/units", f"/units/{world.code('A')}":
            assert "north" in reader.text(listed)
        query = f"need_mw=0.5&amp;option=A&amp;minutes=40&amp;exclude={world.code('B')}"
        assert f'"/activate/interruption?{query}"' in reader.html(f"{path}/replace", shift=1)
