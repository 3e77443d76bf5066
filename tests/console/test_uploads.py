"""Files are previewed before anything is stored."""

from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

from playwright.sync_api import expect

from tests.support.browser import Reader
from tests.support.world import new_cups


def preview(page, text):
    file = {"name": "file.dat", "mimeType": "application/octet-stream", "buffer": text.encode()}
    page.set_input_files("[name=file]", file)
    page.get_by_role("button", name="Preview").click()
    return page.locator("#upload-preview")


def confirm(page):
    page.get_by_role("button", name="Confirm and store").click()
    expect(page.locator("#flash")).to_contain_text("The file is stored.")


def test_a_meter_file_asks_for_an_option_is_previewed_and_then_stored(world, visit):
    site = world.plant("A")
    values = {"08:15": "10,5", "08:30": "<img src=x>", "08:45": "20", "09:00": "30"}
    text = "Fecha;Hora;kWh\n" + "".join(f"{world.day};{at};{kwh}\n" for at, kwh in values.items())
    tab = visit(world.server, "metering")
    page = tab.page
    page.goto(f"/uploads?kind=meter&target={site}")

    shown = preview(page, text)
    expect(shown).to_contain_text("Say what each time marks.")
    expect(page.locator("[name=label]")).to_be_focused()
    expect(page.locator("#confirm")).to_be_hidden()
    tab.forgive("422")

    page.select_option("[name=label]", "end")
    expect(shown).to_be_hidden()
    page.get_by_role("button", name="Preview").click()
    expect(shown.locator("[data-list=totals]")).to_contain_text("Readings3Sites1Energy (kWh)60.5")
    expect(shown.locator("[data-list=how]")).to_contain_text("SeparatorSemicolon")
    expect(shown.locator("[data-list=faults] td").first).to_have_text("3")
    expect(shown.locator("[data-list=faults]")).to_contain_text("<img src=x>")
    assert world.api.items(f"/sites/{site}/meter-readings") == []

    confirm(page)
    assert [r["kwh"] for r in world.api.items(f"/sites/{site}/meter-readings")] == [10.5, 20, 30]
    expect(page.locator(".digest")).to_have_text(sha256(text.encode()).hexdigest())
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    assert download.value.path().read_text() == text


def test_a_counter_is_read_once_the_user_says_that_it_is_one(world, visit):
    site = world.plant("A")
    world.clock("19:00")
    text = "Fecha;kWh\n" + "".join(f"{world.day} {n}:00;{90_000 + n * 100}\n" for n in range(8))
    tab = visit(world.server, "metering")
    page = tab.page
    page.goto(f"/uploads?kind=meter&target={site}")
    expect(preview(page, text)).to_contain_text("The values only rise.")
    expect(page.locator("[name=cumulative]")).to_be_focused()
    tab.forgive("422")
    page.select_option("[name=cumulative]", "true")
    expect(preview(page, text)).to_contain_text("Energy (kWh)700")
    expect(page.locator("[name=flow]")).to_contain_text("Delivered (export)")


def test_programmes_sites_and_stress_hours_are_stored_only_once_confirmed(world, visit):
    world.aggregation("G", [600, 600])
    unit, span = world.code("G"), f"{world.at('18:00')},{world.at('20:00')}"
    sites = f"code,unit,cups,tariff,contracted_kw\n{world.code('N')},{unit},{new_cups()},3.0TD,50"
    hours = "start,end\n2101-01-10T18:00+01:00,2101-01-10T21:00+01:00"
    page = visit(world.server, "admin").page

    for query, text, total, collection in (
        (
            f"programme&target={unit}",
            f"start,end,kw\n{span},900",
            "(kWh)1,800",
            f"/units/{unit}/programmes",
        ),
        ("sites", sites, "New sites1", "/sites"),
        ("stress_hours&target=2101", hours, "Hours3", "/stress-hours"),
    ):
        before = [len(world.api.items(path)) for path in (collection, "/uploads")]
        page.goto(f"/uploads?kind={query}")
        expect(preview(page, text)).to_contain_text(total)
        assert [len(world.api.items(path)) for path in (collection, "/uploads")] == before
        confirm(page)
        assert [len(world.api.items(path)) - 1 for path in (collection, "/uploads")] == before
    world.api.ok("PUT", "/stress-hours/2101", {"periods": []})


def test_each_role_is_offered_only_what_it_may_load(world):
    assert "Preview" not in Reader.of(world.server, "auditor").text("/uploads")
    offered = Reader.of(world.server, "analyst").html("/uploads")
    assert "Hourly prices" in offered
    assert "kind=programme" not in offered
    offered = Reader.of(world.server, "provider", world.provider).html("/uploads")
    assert "kind=programme" in offered
    assert "kind=stress_hours" not in offered


def test_an_hourly_k_file_asks_for_its_month(world, visit):
    tab = visit(world.server, "metering")
    page = tab.page
    page.goto("/uploads?kind=k")
    shown = preview(page, "Kreal;\n2020;02;08;10;00;00;\nX 01;" + "1.25;" * 24 + ";\n*\n")
    expect(shown).to_contain_text("Give the file's month.")
    tab.forgive("422")
    page.fill("[name=month]", "2020-01")
    page.get_by_role("button", name="Preview").click()
    expect(shown).to_contain_text("Quarter-hours to store96")
    confirm(page)
    stored = world.api.items("/k-factors", end="2020-02-01T00:00Z")
    assert [item["k"] for item in stored] == [1.25] * 96


def test_a_slow_import_shows_its_progress(world, visit):
    site = world.plant("A")
    page = visit(world.server, "metering").page
    page.goto(f"/uploads?kind=meter&target={site}")
    held = world.server.holding("LOCK TABLE uploads")
    with ThreadPoolExecutor(1) as pool:  # the browser's driver holds this thread's event loop
        pool.submit(held.__enter__).result()
        try:
            shown = preview(page, world.meter_file([1], "08:00"))
            expect(page.get_by_role("progressbar", name="Checking and storing")).to_be_visible()
        finally:
            pool.submit(held.__exit__, None, None, None).result()
    expect(shown).to_contain_text("Readings1")
    expect(page.get_by_role("progressbar")).to_have_count(0)
