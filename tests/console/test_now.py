import html
import re

from playwright.sync_api import expect

from tests.support.browser import Reader

SCRIPT = "<script>alert(1)</script>"
COUNT_TONES = """
    let tones = 0;
    const show = () => (document.documentElement.dataset.tones = tones);
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) { start.call(this, at); tones++; show(); };
    addEventListener("DOMContentLoaded", show);
"""


def test_an_operator_sees_an_order_arrive_and_records_its_acknowledgement(world, visit):
    contacts = [{"name": SCRIPT, "phone": "+34 600 000 001"}]
    world.api.ok("PUT", f"/providers/{world.provider}", {"name": SCRIPT, "contacts": contacts})
    world.plant("A")
    page = visit(world.server).page
    page.goto("/")
    attention = page.locator("#attention")
    expect(page.locator("#shifts")).to_contain_text("No shift is running or ordered.")

    order = world.order("A")
    expect(attention).to_contain_text(f"{SCRIPT} +34 600 000 001")
    expect(attention.get_by_role("link", name=SCRIPT)).to_be_visible()
    expect(attention).to_contain_text("Deadline 12:15")
    expect(attention.locator('[href="tel:+34600000001"]')).to_be_visible()
    attention.get_by_role("button", name="By phone").click()
    expect(page.locator("dialog")).to_contain_text(world.code("A"))
    page.fill("dialog [name=note]", "The shift's foreman")
    page.press("dialog [name=note]", "Enter")

    expect(page.locator("#flash")).to_contain_text(f"Order {order} to {world.code('A')}")
    expect(attention.locator("[data-kind=unanswered]")).to_have_count(0)
    assert world.api.read(f"/orders/{order}")["acknowledged_by"].startswith("operator")


def test_a_lost_connection_is_shown_until_it_returns_and_urgent_news_sounds(world, visit):
    world.plant("A")
    order = world.order("A")
    tab = visit(world.server)
    page = tab.page
    page.add_init_script(COUNT_TONES)
    page.goto("/")
    expect(page.get_by_label("Sound")).not_to_be_checked()
    page.get_by_label("Sound").check()
    page.reload()
    expect(page.get_by_label("Sound")).to_be_checked()
    page.get_by_role("heading", name="Now").click()
    expect(page.locator("#sound-blocked")).to_be_hidden()
    tones = page.locator("html")
    expect(tones).to_have_attribute("data-tones", "0")

    world.api.ok("POST", f"/orders/{order}/decline", {})
    expect(tones).to_have_attribute("data-tones", "1")
    banner = page.locator("#offline")
    expect(banner).to_be_hidden()
    tab.context.set_offline(True)
    expect(banner).to_contain_text(re.compile(r"Last update:\s+12:0\d:\d\d"))
    expect(banner).to_be_visible()
    tab.context.set_offline(False)
    expect(banner).to_be_hidden()
    expect(tones).to_have_attribute("data-tones", "2")
    tab.forgive("ERR_INTERNET_DISCONNECTED")


def test_power_at_risk_silence_and_verdicts_follow_the_day(own_world):
    world = own_world  # other tests' orders would wait for an operator too
    for name, firm_kw in (("A", 2000), ("B", 3000), ("C", 4000)):
        world.plant(name, firm_kw)
    contacts = [{"name": "Desk", "phone": "600 000 002"}]
    world.api.ok("PUT", f"/providers/{world.provider}", {"name": "P", "contacts": contacts})
    activation = world.activate(need_kw=5000)
    first, second = (order["id"] for order in activation["orders"])
    world.api.ok("POST", f"/orders/{first}/ack", {"version": 1})
    reader = Reader.of(world.server)
    assert "Shift short" not in reader.region("attention")

    world.clock("12:20")
    assert "Acknowledgement overdue" in reader.region("attention")
    assert re.search(r"3.00 MW short of 5.00 MW. Replace by .* 15:00", reader.region("attention"))
    assert re.search("Need 5.00 .* Acknowledged 2.00 MW At risk ✕ 3.00", reader.region("shifts"))

    world.api.ok("POST", f"/orders/{second}/decline", {"reason": "Furnace repair"})
    (row,) = re.findall(r'data-kind="disowned">(.*?)</li>', reader.html("/"), re.DOTALL)
    assert re.search(f"Declined.*{world.code('B')}.*Furnace repair.*600 000 002", row, re.DOTALL)
    link = html.unescape(re.search(r'href="([^"]*)">Replace', row)[1])
    assert link.startswith(f"/activations/{activation['id']}/replace?")
    assert world.code("C") in reader.text(link)
    world.api.ok("POST", f"/activations/{activation['id']}/amend", {})
    assert "The other orders cover the need." in reader.region("attention")

    world.clock("18:10")
    assert "Too late to replace: the notice ran out at 15:00." in reader.region("attention")
    assert "Ordered 9.00 MW 7.00 MW at risk Delivered — 9.00 MW unknown" in reader.text("/")
    silent = "2.00 MW unknown · No readings from 1 of 1 sites"
    world.until(lambda: silent in reader.region("attention"))
    assert "Sin lecturas de 1 de 1 puntos" in reader.text("/", lang="es")

    world.clock("19:30")
    world.verification(first, verdict="unverifiable")
    listed = f"Veredicto provisional {world.code('A')}"
    assert listed in reader.region("attention")
    world.api.ok("POST", f"/orders/{first}/decision", {"verdict": "passed", "reason": "Seen."})
    assert listed not in reader.region("attention")


def test_available_power_is_what_the_queue_would_count(world):
    world.plant("A", 2000)
    world.plant("B", 3000, programme_kw=1200)
    world.plant("C", 4000)
    world.plant("SMALL", 500)
    world.order("A", "17:00", "18:00")
    outage = world.span("19:00", "20:00") | {"reason": "Repairs"}
    world.api.ok("POST", f"/units/{world.code('C')}/unavailabilities", outage)
    world.clock("12:50")
    reader = Reader.of(world.server)
    wanted = "16:00-17:00 3 7.20 MW 17:00-18:00 2 5.20 MW 18:00-19:00 3 7.20 MW 19:00-20:00 2 3.20"
    world.until(lambda: wanted.replace("-", "\N{EN DASH}") in reader.region("outlook"))


def test_a_provider_sees_only_its_own(own_world):
    world = own_world  # other tests' orders would wait for an operator too
    other = world.add_provider("Q")
    world.plant("MINE", 2000)
    world.plant("THEIRS", 3000, unit={"provider": other})
    world.activate(units=["MINE", "THEIRS"])
    world.clock("12:50")
    reader = Reader.of(world.server, "provider", world.provider)
    world.until(lambda: "16:00\N{EN DASH}17:00 1 2.00 MW" in reader.region("outlook"))

    staff = Reader.of(world.server, "auditor")

    def check(clock, words):
        world.clock(clock)
        world.until(lambda: f"{words} {world.code('THEIRS')}" in staff.region("attention"))
        world.until(lambda: f"{words} {world.code('MINE')}" in reader.region("attention"))
        assert "data-call" not in staff.html("/")
        assert not re.search(rf"THEIRS|{other}|[35]\.00?\sMW", reader.html("/"))
        assert re.fullmatch(r"Sites ! [\w ]+ 1", reader.region("fleet"))

    check("18:10", "Delivery unknown")
    check("19:30", "Verdict not final")


def test_an_alarm_of_an_unknown_kind_is_shown_as_text(world):
    world.server.sql(
        "INSERT INTO alarms (kind, subject, detail, data, raised_at)"
        " VALUES ('new_kind', 'disk:1', to_jsonb($1::text), '{}', relevo_now())",
        SCRIPT,
    )
    try:
        shown = Reader.of(world.server).region("attention")
        assert "disk:1 &lt;script&gt;alert(1)&lt;/script&gt;" in shown
        provider = Reader.of(world.server, "provider", world.provider)
        world.until(lambda: provider.region("attention") == "✓ All quiet Nothing needs attention.")
    finally:
        world.server.sql("DELETE FROM alarms WHERE kind = 'new_kind'")


def test_many_alarms_of_a_kind_are_a_few_rows_and_a_link_to_all(world):
    world.server.sql(
        "INSERT INTO alarms (kind, subject, provider, detail, data, raised_at)"
        " SELECT 'new_kind', 'unit:' || n, $1, $2::text::jsonb, '{}', relevo_now()"
        " FROM generate_series(1, 120) n",
        *(world.provider, '{"code": "alarms.change.released", "arguments": {}}'),
    )
    try:
        reader = Reader.of(world.server, "provider", world.provider, "es")
        shown = reader.region("attention")
        assert (shown.count("unit:"), "y 117 más" in shown, "liberada" in shown) == (3, True, True)
        assert "<title>(120) " in reader.html("/")
        assert reader.html("/alarms", active=True).count(">Sigue activa<") == 100
    finally:
        world.server.sql("DELETE FROM alarms WHERE kind = 'new_kind'")
