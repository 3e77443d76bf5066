import pytest
from playwright.sync_api import expect

WORDS = {
    "en": ("Adopt a programme", "Reason", "Adopt it", "was adopted by operator"),
    "es": ("Adoptar un programa", "Motivo", "Adoptarlo", "adoptado por operator"),
}


@pytest.mark.parametrize("language", WORDS)
def test_an_operator_adopts_a_late_programme(world, visit, language):
    button, reason, confirm, shown = WORDS[language]
    site = world.plant("A", programme_kw=None)
    order_id = world.order("A")
    world.programme("A", 5000)
    world.clock("19:00")
    world.meter(site, [1200] * 4)
    page = visit(world.server, "operator").page
    page.goto(f"/orders/{order_id}?lang={language}")
    page.get_by_role("button", name=button).click()
    page.get_by_role("dialog").get_by_label(reason).fill("Its link was down")
    page.get_by_role("button", name=confirm, exact=True).click()
    expect(page.locator("[data-verdict=failed]")).to_contain_text(shown)
    expect(page.get_by_role("button", name=button)).to_have_count(0)
