from playwright.sync_api import expect

SCRIPT = "<script>alert(1)</script>"


def test_an_operator_records_an_event_and_decides_a_trip(world, visit):
    site = world.contract("A")
    world.clock("13:10")
    world.api.ok("POST", "/telemetry", world.readings(9000, "13:00", "13:10", site=site))
    page = visit(world.server).page
    page.goto("/relay-events")
    page.get_by_role("button", name="Record an event").click()
    page.fill("dialog [data-instant=start]", f"{world.day}T13:00:17")
    page.fill("dialog [name=frequency_hz]", "48.95")
    page.fill("dialog [name=contracts]", world.code("A"))
    page.fill("dialog [name=note]", SCRIPT)
    page.locator("dialog").get_by_role("button", name="Record").click()
    expect(page.locator(".facts")).to_contain_text("13:05:17")
    expect(page.locator(".facts")).to_contain_text(SCRIPT)
    expect(page.locator("[data-verdict=failed]")).to_contain_text("provisional")

    page.get_by_role("button", name="Decide").click()
    page.select_option("dialog [name=verdict]", "failed")
    page.fill("dialog [name=reason]", SCRIPT)
    page.get_by_role("button", name="Make it final").click()
    expect(page.locator("[data-verdict=failed]")).to_contain_text(SCRIPT)
    expect(page.locator("[data-verdict=failed]")).to_contain_text("final")
