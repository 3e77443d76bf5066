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
