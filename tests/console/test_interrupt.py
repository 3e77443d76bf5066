"""Interruptions on the pages that they share with reductions."""

import re
from contextlib import closing
from urllib.parse import urlsplit

from playwright.sync_api import expect

from tests.support.browser import Reader
from tests.support.world import instant

FORM = "/activate/interruption"


def test_option_a_starts_when_it_is_confirmed_and_can_be_released(world, visit):
    site = world.contract("A", zone="north")
    world.contract("B", zone="south")
    page = visit(world.server).page
    page.goto("/")
    page.get_by_role("link", name="Interrupt", exact=True).click()
    page.fill("[name=need_mw]", "8")
    page.select_option("[name=zone]", "north")
    page.fill("[name=minutes]", "30")
    expect(page.locator("[name=upward_need_mwh]")).to_be_hidden()
    page.get_by_role("button", name="Preview").click()
    picked = page.locator("#preview tr", has_text=world.code("A"))
    # Half an hour, of 40 a month and 240 a year.
    expect(picked).to_contain_text(re.compile(r"2\.00\sMW\s+39\.50\sh\s*239\.50\sh"))

    world.clock("12:02:20")
    with world.connect(site) as field:
        page.get_by_role("button", name="Interrupt now (1)").click()
        expect(page.locator("#call")).to_contain_text("From 12:02:20")
        book = field.book(lambda book: book["orders"])
        assert instant(book["orders"][0]["end"]) == instant(world.at("12:32:20"))
        field.ack(book)
        expect(page.locator("#orders")).to_contain_text("Acknowledged")

    expect(page.get_by_role("link", name="Amend")).to_have_count(0)
    page.get_by_role("button", name="Release").click()
    expect(page.locator("dialog")).to_contain_text("counts in full")
    page.get_by_role("button", name="Release the order").click()
    expect(page.locator("#orders")).to_contain_text("Released")


def test_what_is_at_risk_leads_to_others_on_the_same_network_for_the_time_left(world):
    world.contract("A", distributor="Norte")
    world.contract("B", distributor="Sur")
    world.contract("C", distributor="Norte")
    activation = world.interrupt("12:15", "13:15", need_kw=10_000, distributor="Norte")
    world.clock("12:35")
    with closing(Reader.of(world.server)) as reader:
        assert "Interruption, option B · Pmax 2.00 MW" in reader.text("/")
        assert "Pmax 2.00 MW" in reader.text("/activations", day=world.day)
        for path in ("/", f"/activations/{activation['id']}"):
            replacement = re.search(r'"(/activations/\d+/replace.*?)"', reader.html(path))[1]
            link = reader.get(replacement, follow_redirects=False).headers["location"]
            shown = reader.text(f"{link}&draft={world.code('draft')}")
            assert f"{world.code('C')} {world.provider} Keep out 12:35\N{EN DASH}13:15" in shown
            assert "Interrupt now (1)" in shown
        assert reader.get(f"/activations/{activation['id']}/amend").status_code == 303
    with closing(Reader.of(world.server, "provider", world.provider, "es")) as reader:
        for path in ("/", "/activations", f"/activations/{activation['id']}"):
            assert "Interrupción, opción B" in reader.text(path)
            assert FORM not in reader.html(path)
        assert reader.get(FORM).status_code == 403


def test_each_refusal_says_what_to_change(world):
    world.contract("A", small=50)
    economic = {
        "need_mw": 250,
        "use": "economic",
        "upward_need_mwh": 3500,
        "tertiary_need_mwh": 600,
        "cost_without_eur": 400_000,
        "cost_with_eur": 350_000,
    }
    cases = [
        (economic, "Ordenar la interrupción (1)"),
        (economic | {"cost_with_eur": 390_000}, "al menos un 10 %"),
        (economic | {"need_mw": 100}, "entre 200 y 500 MW"),
        (economic | {"start": "18:30"}, "una hora de reloj"),
        (economic | {"cost_with_eur": ""}, "las cuatro cifras"),
        (economic | {"zone": "north"}, "sigue el turno"),
        ({"need_mw": 5, "minutes": 120}, "Ordenar la interrupción (2)"),
        ({"need_mw": 5, "minutes": 180}, "no se puede interrumpir ningún contrato"),
        ({"need_mw": 5, "start": "12:14"}, "12:15:00"),
        ({"need_mw": 5, "start": "25:00"}, "Esa hora no existe"),
        ({"need_mw": 5, "start": "18:01", "minutes": 5}, "periodo completo de cinco minutos"),
        ({"need_mw": 5, "start": "", "day": "2100-01-01"}, "Indique la hora de inicio"),
        ({"need_mw": 300}, "solo se pueden ordenar 250,00 MW"),
        ({"units": world.code("A"), "zone": "north"}, "no indique zona"),
        ({"units": "<b>"}, "&lt;b&gt;"),
    ]
    usual = {"draft": world.code("draft"), "option": "B", "start": "18:00"}
    with closing(Reader.of(world.server, language="es")) as reader:
        for fields, words in cases:
            said = reader.html(FORM, **usual | fields).partition("<main")[2]
            assert words in " ".join(said.split()), fields


def test_a_distributors_request_is_taken_down_and_answered(world, visit):
    world.contract("A", distributor="Sur")
    world.contract("B", distributor="Norte")
    page = visit(world.server).page
    page.goto("/distributor-requests/new")
    fields = {"distributor": "Norte", "reply_to": "fax", "need_mw": "8", "reason": "<b>A line</b>"}
    for name, text in (fields | {"start": "13:00", "end": "13:40"}).items():
        page.fill(f"[name={name}]", text)
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#preview")).to_contain_text("It arrived late")  # due by 11:45
    page.get_by_role("button", name="Record the request").click()
    expect(page.locator(".facts")).to_contain_text("<b>A line</b>")
    path = urlsplit(page.url).path

    world.clock("12:50")
    page.goto("/")
    waiting = page.locator("#attention li", has=page.locator(f'[href="{path}"]'))
    expect(waiting).to_contain_text("Answer overdue")
    waiting.get_by_role("link").click()
    page.fill("#plan-form [name=reason]", "The grid can bear it")
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#preview")).to_contain_text("too late for the start")
    page.get_by_role("button", name="Approve, and issue the orders (1)").click()
    expect(page.locator("#answer")).to_contain_text("The grid can bear it")
    expect(page.locator("tbody tr")).to_contain_text(
        [re.compile(f"{world.code('B')}.*13:05", re.DOTALL)]
    )

    body = world.span("20:00", "21:00") | {"option": "A", "need_kw": 5000, "reason": "A fire"}
    other = world.api.ok(
        "POST", "/distributor-requests", body | {"distributor": "Sur", "reply_to": "fax"}
    )
    page.goto(f"/distributor-requests/{other['id']}")
    page.get_by_role("button", name="Reject").click()
    page.fill("dialog [name=reason]", "It would not help")
    page.get_by_role("button", name="Reject the request").click()
    expect(page.locator("main")).to_contain_text("must contact the distributor")
    with closing(Reader.of(world.server, "auditor", language="es")) as reader:
        assert "Desestimada" in reader.text("/distributor-requests")
        assert "Remítala a fax" in reader.text(path)
