"""The standing pages' forms, in a browser."""

import pytest
from playwright.sync_api import expect

from tests.support.standing import disqualify


@pytest.mark.parametrize(
    ("language", "page_of", "words"),
    [
        ("en", "/units/{}", ("Reinstate", "Confirm and reinstate", "Reinstated")),
        ("es", "/standing?show=exits&unit={}", ("Rehabilitar", "Confirmar y", "Rehabilitada")),
    ],
)
def test_an_operator_reinstates_a_unit(world, visit, language, page_of, words):
    (offer, confirm, done), unit = words, world.code("A")
    world.plant("A")
    disqualify(world.api, unit)
    page = visit(world.server, language=language).page
    page.goto(page_of.format(unit))
    page.get_by_role("button", name=offer, exact=True).click()
    page.fill("dialog [name=reason]", "<b>Sent</b> in time")
    page.get_by_role("button", name=confirm).click()
    expect(page.locator("#flash")).to_contain_text(done.lower())
    page.goto(f"/standing?show=exits&unit={unit}")
    expect(page.get_by_role("row").filter(has_text=done)).to_contain_text("<b>Sent</b> in time")
    assert world.api.read(f"/units/{unit}")["eligible"]


def test_a_case_of_no_stated_cause_is_confirmed_under_one(world, visit):
    unit = world.code("A")
    world.plant("A")
    world.api.ok("POST", "/offences", {"unit": unit, "reason": "No answer"})
    page = visit(world.server).page
    page.goto(f"/standing?show=offences&unit={unit}")
    page.get_by_role("button", name="Confirm", exact=True).click()
    page.select_option("dialog [name=cause]", label="Required information not sent")
    page.fill("dialog [name=reason]", "Asked twice")
    page.get_by_role("button", name="Confirm and disqualify").click()
    expect(page.locator("#flash")).to_contain_text("The case is confirmed.")
    assert world.api.items("/exits", unit=unit)[0]["cause"] == "information_withheld"


def test_a_provider_cedes_whole_years_and_a_buyer_sees_what_it_takes_on(own_world, visit):
    world, buyer = own_world, own_world.add_provider("Q")
    award = world.unit_body()["awards"][0] | {"end": "2031-01-01T00:00+01:00"}
    site = world.plant("A", unit={"awards": [award], "valid_to": None})
    world.plant("B", unit={"awards": [], "valid_to": None})
    order_id = world.order("A")
    world.clock("19:00")
    world.meter(site, [1250] * 4)
    world.verification(order_id, verdict="failed", final=True)
    tab = visit(world.server, "provider", world.provider)
    page = tab.page
    page.goto("/standing")
    page.get_by_role("button", name="Ask for a cession").click()
    typed = {"unit": world.code("A"), "parts.0.unit": world.code("B"), "last_year": "2029"}
    for name, value in (typed | {"parts.0.firm_kw": "1"}).items():
        page.fill(f'dialog [name="{name}"]', value)
    page.get_by_role("button", name="Ask", exact=True).click()
    expect(page.locator("dialog [data-problem]")).to_contain_text("not all the firm power")
    tab.forgive("409")
    page.fill('dialog [name="parts.0.firm_kw"]', "2")
    page.get_by_role("button", name="Ask", exact=True).click()
    expect(page.get_by_role("row").filter(has_text="Last year: 2029")).to_contain_text("Jan 2028")
    page.get_by_role("button", name="Ask for a transfer").click()
    page.fill("dialog [name=unit]", world.code("A"))
    page.fill("dialog [name=to_provider]", buyer)
    page.get_by_role("button", name="Ask", exact=True).click()
    expect(page.get_by_role("row").filter(has_text=buyer)).to_contain_text("Apr 2027")

    page = visit(world.server, "provider", buyer, language="es").page
    page.goto("/standing")
    page.get_by_role("button", name="Aceptar").click()
    expect(page.locator("dialog [data-penalties]")).to_contain_text("4.000,00")
    page.locator("dialog").get_by_role("link", name=str(order_id)).click()
    expect(page.locator("#order")).to_contain_text("otro titular")
