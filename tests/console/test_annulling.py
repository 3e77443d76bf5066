from playwright.sync_api import expect


def test_the_console_previews_what_a_file_changes_and_annuls_it(world, visit):
    site = world.plant("A")
    order_id = world.order("A")
    world.clock("19:00")
    world.meter(site, [1200] * 4)
    page = visit(world.server, "metering").page
    page.goto(f"/uploads?kind=meter&target={site}")
    content = world.meter_file([600] * 4).encode()
    page.set_input_files(
        "[name=file]", {"name": "a.csv", "mimeType": "text/csv", "buffer": content}
    )
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("[data-list=verdicts]")).to_contain_text("Failed, finalPassed, final")
    page.get_by_role("button", name="Confirm and store").click()
    expect(page.locator("#flash")).to_contain_text("The file is stored.")

    page.get_by_role("button", name="Annul…").first.click()
    page.get_by_label("Reason").fill("<b>Wrong</b> site")
    page.get_by_role("button", name="Annul", exact=True).click()
    expect(page.locator("#flash")).to_contain_text(f"Orders whose verdict changed: {order_id}.")
    expect(page.get_by_role("row").filter(has_text="Annulled")).to_contain_text("<b>Wrong</b> site")
    world.verification(order_id, verdict="failed")
