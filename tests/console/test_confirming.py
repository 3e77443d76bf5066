from playwright.sync_api import expect

from tests.support.browser import Reader
from tests.support.registry import as_provider, providers_plant


def test_staff_confirm_the_page_that_they_saw(world, visit):
    api = as_provider(world)
    sites = [providers_plant(world, api, name)[0] for name in "AB"]
    assert "Sin confirmar" in Reader.of(world.server, language="es").text(f"/sites/{sites[0]}")
    page = visit(world.server, "metering").page
    page.goto(f"/unconfirmed-sites?provider={world.provider}")
    api.ok("PUT", f"/sites/{sites[1]}", {"tariff": "6.4TD"})
    page.get_by_role("button", name="Confirm this page…").click()
    page.get_by_role("button", name="Confirm", exact=True).click()
    expect(page.locator("#flash")).to_contain_text("1 site(s) still wait")
    expect(page.locator("tbody tr")).to_have_count(1)
    assert [api.read(f"/sites/{site}")["confirmed"] for site in sites] == [True, False]


def test_an_admin_rejects_a_change_and_a_site_in_spanish(world, visit):
    api, changed = as_provider(world), world.plant("A")
    api.ok("PUT", f"/sites/{changed}", {"tariff": "6.4TD", "contracted_kw": 7000.5})
    providers_plant(world, api, "B")
    page = visit(world.server, "admin", language="es").page
    page.goto(f"/unconfirmed-sites?provider={world.provider}")
    expect(page.locator("tbody")).to_contain_text("Era 6.1TD")
    for left in (1, 0):
        page.get_by_role("button", name="Rechazar…").first.click()
        page.get_by_role("button", name="Rechazar", exact=True).click()
        expect(page.locator("tbody tr")).to_have_count(left)
        page.wait_for_load_state()
    (site,) = api.items("/sites")
    assert (site["tariff"], site["contracted_kw"], site["confirmed"]) == ("6.1TD", 6000, True)


def test_a_sheets_preview_names_each_site_and_field(world, visit):
    site = world.plant("A")
    page = visit(world.server, "admin").page
    page.goto("/uploads?kind=sites")
    content = f"code,contracted_kw\n{site},6500".encode()
    page.set_input_files(
        "[name=file]", {"name": "a.csv", "mimeType": "text/csv", "buffer": content}
    )
    page.get_by_role("button", name="Preview").click()
    cells = page.locator("[data-list=changes] td")
    expect(cells).to_contain_text([site, "contracted_kw: [6000]", "contracted_kw: [6500]"])
