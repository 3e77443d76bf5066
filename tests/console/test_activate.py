import re
from contextlib import closing

from playwright.sync_api import expect

from tests.support.browser import Reader
from tests.support.world import instant


def press(page, name):
    page.get_by_role("button", name=name).click()


def preview(page, need_mw, end="19:00"):
    page.goto("/activate")
    page.fill("[name=need_mw]", need_mw)
    page.select_option("[name=start]", "18:00")
    page.select_option("[name=end]", end)
    press(page, "Preview")
    expect(page.locator("#preview")).to_be_visible()


def issued(world):
    found = world.api.items("/activations")
    return [a for a in found if instant(a["start"]) >= instant(world.at("00:00"))]


def row(page, world, name):
    return page.locator("#orders tr", has_text=world.code(name))


def test_from_the_preview_to_the_verdict(world, visit):
    world.plant("A", programme_kw=100)
    site = world.plant("B")
    page = visit(world.server).page
    page.goto("/activate")
    expect(page.locator("[name=day]")).to_have_value(str(world.day))
    expect(page.locator("[name=start]")).to_have_value("15:00")

    preview(page, "1.5", end="20:00")
    lanes = page.locator(".rota tbody tr")
    expect(lanes).to_contain_text([world.code("B"), "Skipped: Programme too low"])
    page.fill("[name=reason]", "<script>alert(1)</script>")
    expect(page.get_by_role("button", name="Issue")).to_be_disabled()
    press(page, "Preview")
    assert issued(world) == []

    with world.connect(site) as field:
        press(page, "Issue")
        expect(page.locator("#call")).to_contain_text("<script>alert(1)</script>")
        expect(row(page, world, "B")).to_contain_text("Waiting")
        field.ack(field.book(lambda book: book["orders"]))
        expect(row(page, world, "B")).to_contain_text("Acknowledged")

    page.get_by_role("link", name="Amend").click()
    page.select_option("[name=end]", index=4)  # 19:00
    press(page, "Preview")
    expect(page.locator("#preview")).to_contain_text("Will end earlier")
    press(page, "Confirm")
    expect(page.locator("#flash")).to_contain_text("amended")
    (activation,) = issued(world)
    assert (activation["need_kw"], instant(activation["end"])) == (1500, instant(world.at("19:00")))

    world.clock("19:05")
    world.meter(site, [750] * 4)  # 3 MW, against a programme of 5
    expect(row(page, world, "B")).to_contain_text("Passed")
    expect(page.locator("#shifts td").nth(5)).to_have_text("2.00 MW")
    page.goto(f"/activations?day={world.day}")
    expect(page.locator("tbody tr")).to_contain_text("Passed: 1")


def test_a_double_click_or_going_back_issues_once(world, visit):
    world.plant("A")
    world.plant("B")
    tab = visit(world.server)
    page, twin = tab.page, tab.context.new_page()
    preview(page, "2")
    twin.goto(page.url)
    page.get_by_role("button", name="Issue").dblclick()
    page.wait_for_url("**/activations/*")
    press(twin, "Issue")
    twin.wait_for_url(page.url)

    page.go_back()
    expect(page.locator("main")).to_contain_text("already been issued")
    expect(page.get_by_role("button", name="Issue")).to_have_count(0)
    assert [world.names(a["orders"]) for a in issued(world)] == [["A"]]


def test_a_changed_plan_is_shown_again_and_not_issued(world, visit):
    world.plant("A")
    world.plant("B")
    tab = visit(world.server)
    preview(tab.page, "2")
    world.order("A")
    press(tab.page, "Issue")
    expect(tab.page.locator("#flash")).to_contain_text("The plan changed")
    expect(tab.page.locator(".rota")).to_contain_text(world.code("B"))
    assert len(issued(world)) == 1
    tab.forgive("409")

    press(tab.page, "Issue")
    expect(row(tab.page, world, "B")).to_be_visible()


def test_replacing_cancelling_and_releasing(world, visit):
    for name in "ABC":
        world.plant(name)
    activation = world.activate(need_kw=4000)
    world.api.ok("POST", f"/orders/{activation['orders'][0]['id']}/decline", {})
    page = visit(world.server).page
    page.goto(f"/activations/{activation['id']}")
    expect(page.locator("#shifts .badge.bad")).to_contain_text("2.00 MW")
    page.get_by_role("link", name="Replace").click()
    press(page, "Confirm")
    expect(row(page, world, "C")).to_be_visible()
    world.api.ok("POST", f"/orders/{issued(world)[0]['orders'][2]['id']}/ack", {"version": 1})

    press(row(page, world, "A"), "Cancel")
    press(page, "Cancel the order")
    expect(row(page, world, "A")).to_contain_text("Cancelled")
    world.clock("18:20")
    press(row(page, world, "B"), "Release")
    press(page, "Release the order")
    expect(page.locator("#shifts")).to_contain_text("2.00 MW short")
    press(page, "Cancel the activation")
    press(page.locator("dialog"), "Cancel the activation")
    expect(page.locator("#flash")).to_contain_text("activation is cancelled")
    assert [o["status"] for o in issued(world)[0]["orders"]] == [
        "cancelled",
        "released",
        "released",
    ]


def test_a_phone_acknowledgement_by_keyboard_alone(world, visit):
    world.plant("A")
    activation = world.activate(need_kw=2000)
    page = visit(world.server).page
    page.goto(f"/activations/{activation['id']}")
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "By phone":
            break
    page.keyboard.press("Enter")
    page.keyboard.type("Shift manager\n")
    expect(row(page, world, "A")).to_contain_text("Acknowledged")
    assert issued(world)[0]["orders"][0]["acknowledged_by"].startswith("operator")


def test_the_times_on_offer_follow_the_day(world, visit):
    page = visit(world.server).page
    page.goto("/activate")
    options = page.locator("[name=start] option")
    page.fill("[name=day]", "2027-10-31")
    expect(options).to_have_count(100)
    expect(options.filter(has_text="02:30")).to_have_text(["02:30 CEST", "02:30 CET"])
    page.fill("[name=day]", "2028-03-26")
    expect(options).to_have_count(92)
    expect(page.locator("[name=start]")).to_have_value("15:00")


def test_refusals_and_warnings_in_spanish(world):
    world.plant("A", programme_kw=None)
    form = {"draft": world.prefix, "day": world.day, "start": "18:00", "end": "19:00", "need_mw": 2}
    with closing(Reader.of(world.server, language="es")) as reader:
        for change, words in [
            ({"start": "14:00"}, "pueden empezar a partir del"),
            ({"end": "18:30"}, "dura al menos 1 h"),
            ({"end": "17:00"}, "posterior al inicio"),
            ({"end": "01:00 +1"}, "dentro de las horas de estrés"),
            ({"need_mw": 3}, "solo se pueden ordenar 2,00 MW"),
            ({"units": "X"}, "solo una de las dos"),
            ({"need_mw": "", "units": "X"}, "no existe"),
            ({"need_mw": "", "units": "<b>"}, "no es válido"),
        ]:
            text = reader.text("/activate", **form | change)
            assert (words in text, "Emitir" in text) == (True, False), change
        text = reader.text("/activate", **form | {"need_mw": 3, "allow_partial": "true"})
    assert "le faltan 1,00 MW" in text
    assert f"no podrá verificarse: {world.code('A')}" in text


def test_a_provider_sees_only_its_own(world):
    world.plant("A")
    world.plant("B", unit={"provider": world.add_provider("Q")})
    shared = world.activate(need_kw=3700)["id"]
    others = world.activate("20:00", "21:00", units=["B"])["id"]
    with closing(Reader.of(world.server, "provider", world.provider)) as reader:
        pages = [reader.text(p) for p in (f"/activations/{shared}", "/queue", "/activations")]
        assert [world.code("A") in text for text in pages] == [True, True, False]
        assert not any(
            word in text for text in pages for word in (world.code("B"), "3.70", "Amend")
        )
        assert "0 / 1" in pages[2]
        assert f'/activations/{others}"' not in reader.html("/activations")
        refused = (f"/activations/{others}", "/activate", f"/activations/{shared}/replace")
        assert [reader.get(path).status_code for path in refused] == [404, 403, 403]
    with closing(Reader.of(world.server, "auditor")) as reader:
        listed = re.findall(r'/activations/(\d+)">\d', reader.html("/activations", day=world.day))
        assert listed == [str(others), str(shared)]
        assert re.search(r"-A .* 1 0.00 1.00 0 .*-B .* 2 0.00 2.00 0", reader.text("/queue"))
