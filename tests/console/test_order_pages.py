import re

from playwright.sync_api import expect

from tests.support.browser import Reader

SCRIPT = "<script>alert(1)</script>"


def send(world, site, p_kw, start, end):
    readings = world.readings(p_kw, start, end, every_seconds=10, site=site)
    world.api.ok("POST", "/telemetry", readings)


def test_an_operator_sees_a_failure_coming_and_decides(world, visit):
    world.api.ok("PUT", f"/providers/{world.provider}", {"name": SCRIPT})
    site = world.plant("A")
    order = world.order("A")
    page = visit(world.server).page
    page.goto("/orders")
    page.get_by_role("link", name=str(order), exact=True).click()
    page.get_by_role("button", name="Acknowledge by phone").click()
    page.locator("dialog").get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#flash")).to_have_text("The order is acknowledged.")
    expect(page.locator("[data-series=limit]")).to_have_count(1)
    expect(page.locator("[data-series=main]")).to_have_count(0)

    world.clock("18:20")
    send(world, site, 3200, "18:00", "18:20")  # 200 kW over: 50 of 100 kWh in each quarter-hour
    expect(page.locator("[data-outlook]")).to_contain_text("Heading for failure")
    expect(page.locator("#spent strong")).to_have_text("50 %")
    expect(page.locator("[data-series=excess]")).to_have_count(1)
    progress = world.api.read(f"/orders/{order}/progress")
    assert (progress["spent_kwh"], progress["projected_kwh"]) == (50, 200)

    world.clock("19:01")
    expect(page.locator("[data-verdict]")).to_contain_text("Unverifiable")
    page.get_by_role("button", name="Decide the verdict").click()
    page.select_option("dialog [name=verdict]", "failed")
    page.fill("dialog [name=reason]", SCRIPT)
    page.get_by_role("button", name="Make it final").click()
    expect(page.locator("[data-verdict=failed]")).to_contain_text(SCRIPT)
    expect(page.locator(".facts")).to_contain_text(SCRIPT)
    page.get_by_role("link", name="Evidence report").click()
    expect(page.locator("[data-verdict=failed]")).to_contain_text(SCRIPT)
    expect(page.locator(".facts").first).to_contain_text(SCRIPT)
    expect(page.locator(".sandbox-banner")).to_be_visible()


def test_a_sum_with_a_site_missing_is_partial_and_sites_come_worst_first(world):
    first, second, third = world.aggregation("G", [1000, 500, 500])  # shares of 62.5, 31.25, 31.25
    order = world.order("G")
    reader, path = Reader.of(world.server), f"/orders/{order}"
    world.clock("18:16")
    world.meter(first, [70])
    quarter = world.api.read(f"{path}/progress")["quarters"][0]["draw"]
    assert (quarter["known_kw"], quarter["busbar_kw"], quarter["sites_unknown"]) == (280, None, 2)
    assert 'data-series="partial"' in reader.html(path)
    assert 'data-series="main"' not in reader.html(path)

    world.clock("19:01")
    world.verification(order, verdict="unverifiable")
    world.meter(first, [70] * 4)
    world.meter(second, [60] * 4)
    world.meter(third, [30, None, 30, 30])
    world.verification(order, shortfall_kwh=110)  # 35 over 125 three times, and 5 once
    sites = reader.text(path).partition("Worst first")[2].partition("Delivery")[0]
    assert re.findall(r"\S+-G\d", sites) == [third, second, first]
    assert f"{second} 240.00 240.00 115.00 0" in sites
    assert f"{first} 280.00" not in reader.text(path, site="g2")
    assert "Some consumption is unknown." in reader.text(path)
    assert "superseded" in reader.text(path, revision=1)
    assert reader.get(path, params={"revision": 99}).status_code == 404
    assert "El déficit es al menos de 110,00 kWh" in reader.text(f"{path}/report", lang="es")
    download = reader.html(f"{path}/report", download="true")
    assert "<style>" in download
    assert "/assets/" not in download


def test_a_provider_sees_only_its_own(world):
    other = world.add_provider("Q")
    world.plant("A")
    world.plant("B", unit={"provider": other})
    own, foreign = world.order("A"), world.order("B")
    reader = Reader.of(world.server, "provider", world.provider)
    assert re.findall(r'href="/orders/(\d+)"', reader.html("/orders")) == [str(own)]
    assert "No order matches" in reader.text("/orders", provider=other)
    assert "Decline" in reader.text(f"/orders/{own}")
    assert "Cancel the order" not in reader.text(f"/orders/{own}")
    assert "not been verified" in reader.text(f"/orders/{own}/report")
    for path in (f"/orders/{foreign}", f"/orders/{foreign}/report"):
        assert reader.get(path).status_code == 404
    token = world.server.as_role("provider", provider=world.provider)
    token.refused(404, "GET", f"/orders/{foreign}/progress")

    world.api.ok("POST", f"/orders/{own}/cancel")
    assert "withdrawn before" in reader.text(f"/orders/{own}")
    assert "withdrawn before" in reader.text(f"/orders/{own}/report")
    assert token.read(f"/orders/{own}/progress")["outlook"] == "void"
