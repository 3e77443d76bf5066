from playwright.sync_api import expect

from tests.support.browser import Reader


def test_a_contracts_pages_show_its_figures_in_both_languages(world):
    code, site = world.code("A"), world.contract("A", large=1, zone="<b>north</b>")
    world.programme("A", 100_000)
    world.clock("14:00")
    world.meter(site, [20_000] * 4 + [26_000] * 4, start="12:00")
    world.api.ok("POST", "/telemetry", {"site": site, "ts": world.at("14:00"), "p_kw": 104_000})

    reader = Reader.of(world.server, "provider", world.provider)
    page = reader.text(f"/contracts/{code}")
    # 80 and 104 MWh: one hour of two is above 92 MW, and 20 + 4 of 200 MWh are astray.
    assert "Availability 90 MW 50.00 % ≥ 91 % 50.00 %" in page
    assert "Programme precision 88.00 % ≥ 75 %" in page
    assert "Availability 5 MW 0.000 MW &gt; 10 MW" in page
    assert "Heading for a miss" in page
    assert "&lt;b&gt;north" in page
    assert "88.00 %" in reader.text("/contracts")
    assert "Pmax + 90 MW" in page
    hours = reader.text(f"/contracts/{code}/hours")
    assert "104,000.0 kWh 100,000.0 kWh" in hours
    assert "None" not in hours
    assert "Interruptible (Pint) 102.000 MW" in reader.text(f"/contracts/{code}/live")
    assert f"/contracts/{code}" in reader.html(f"/units/{code}")

    assert "Precisión del programa 88,00 %" in reader.text(f"/contracts/{code}", lang="es")
    assert "Ningún contrato" in reader.text("/contracts", day="2020-01-01")
    assert "fuera del contrato" in reader.text(f"/contracts/{code}/hours", day="2020-01-01")
    assert reader.get("/contracts", params={"day": "0001-01-01"}).status_code == 422


def test_an_operator_decides_a_claim_and_excuses_communications(world, visit):
    world.contract("A")
    page = visit(world.server).page
    page.goto(f"/contracts/{world.code('A')}")

    def send(button, *hours, **choices):
        page.get_by_role("button", name=button).click()
        dialog = page.locator("dialog")
        for name, clock in zip(("start", "end"), hours, strict=False):
            dialog.locator(f"[data-instant={name}]").fill(f"{world.day}T{clock}")
        for name, value in choices.items():
            dialog.locator(f"[name={name}]").select_option(value)
        dialog.locator("[name=reason]").fill("<i>Flood</i>")
        with page.expect_navigation():
            dialog.locator(".buttons button").first.click()

    send("Declare an unavailability", "08:00", "10:30", claim="force_majeure")
    expect(page.locator("main")).to_contain_text("0 h left out")
    send("Decide", accepted="true")
    expect(page.locator("main")).to_contain_text("3 h left out")
    send("Excuse communications", "11:00", "12:00")
    (excusal,) = world.api.items("/excusals", **world.span("11:00", "12:00"))
    assert (excusal["contract"], excusal["reason"]) == (world.code("A"), "<i>Flood</i>")
