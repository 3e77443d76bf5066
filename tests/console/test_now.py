import re

from playwright.sync_api import expect

from tests.support.browser import Reader

SCRIPT = "<script>alert(1)</script>"


def region(reader, name):
    html = re.search(rf'id="{name}" data-live>(.*?)</section>', reader.html("/"), re.DOTALL)[1]
    return " ".join(re.sub(r"<[^>]+>", " ", html).split())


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
    attention.get_by_role("button", name="Acknowledged by phone").click()

    expect(page.locator("#flash")).to_contain_text(f"Order {order} to {world.code('A')}")
    expect(attention).not_to_contain_text(world.code("A"))
    assert world.api.read(f"/orders/{order}")["acknowledged_by"].startswith("operator")


def test_a_lost_connection_is_shown_until_it_returns(world, visit):
    tab = visit(world.server)
    tab.page.goto("/")
    banner = tab.page.locator("#offline")
    expect(banner).to_be_hidden()
    tab.context.set_offline(True)
    expect(banner).to_contain_text(re.compile(r"Last update:\s+12:0\d:\d\d"))
    expect(banner).to_be_visible()
    tab.context.set_offline(False)
    expect(banner).to_be_hidden()
    tab.forgive("ERR_INTERNET_DISCONNECTED")


def test_power_at_risk_silence_and_verdicts_follow_the_day(own_world):
    world = own_world  # other tests' orders would wait for an operator too
    for name, firm_kw in (("A", 2000), ("B", 3000), ("C", 4000)):
        world.plant(name, firm_kw)
    activation = world.activate(need_kw=5000)
    first, second = (order["id"] for order in activation["orders"])
    world.api.ok("POST", f"/orders/{first}/ack", {"version": 1})
    reader = Reader.of(world.server)
    assert "Power at risk" not in region(reader, "attention")

    world.clock("12:20")
    assert "Overdue" in region(reader, "attention")
    assert re.search(r"3.00 MW of 5.00 MW .* Replace by .* 15:00", region(reader, "attention"))
    assert "5.00 MW need 5.00 MW 2.00 MW ✕ 3.00 MW" in region(reader, "shifts")
    assert f'href="/activations/{activation["id"]}">Replace' in reader.html("/")

    world.api.ok("POST", f"/orders/{second}/decline", {})
    world.api.ok("POST", f"/activations/{activation['id']}/amend", {})
    assert "The other orders cover the need." in region(reader, "attention")

    world.clock("18:10")
    assert "Too late to replace: the notice ran out at 15:00." in region(reader, "attention")
    assert "Ordered now 9.00 MW 7.00 MW at risk" in reader.text("/")
    silent = f"No readings from 1 of 1 sites {world.code('A1')}"
    world.until(lambda: silent in region(reader, "attention"))
    assert "Sin lecturas de 1 de 1 puntos" in reader.text("/", lang="es")

    world.clock("19:30")
    world.verification(first, verdict="unverifiable")
    assert world.code("A") in region(reader, "verdicts")
    world.api.ok("POST", f"/orders/{first}/decision", {"verdict": "passed", "reason": "Seen."})
    assert world.code("A") not in region(reader, "verdicts")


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
    world.until(lambda: wanted.replace("-", "\N{EN DASH}") in region(reader, "outlook"))


def test_a_provider_sees_only_its_own(own_world):
    world = own_world  # other tests' orders would wait for an operator too
    other = world.add_provider("Q")
    world.plant("MINE", 2000)
    world.plant("THEIRS", 3000, unit={"provider": other})
    world.activate(units=["MINE", "THEIRS"])
    world.clock("12:50")
    reader = Reader.of(world.server, "provider", world.provider)
    world.until(lambda: "16:00\N{EN DASH}17:00 1 2.00 MW" in region(reader, "outlook"))

    staff = Reader.of(world.server, "auditor")

    def check(clock, name, suffix):
        world.clock(clock)
        world.until(lambda: world.code(f"THEIRS{suffix}") in region(staff, name))
        world.until(lambda: world.code(f"MINE{suffix}") in region(reader, name))
        assert "data-call" not in staff.html("/")
        assert not re.search(rf"THEIRS|{other}|[35]\.00?\sMW", reader.html("/"))
        assert "Sites in good health 0 of 1 " in reader.text("/")

    check("18:10", "attention", "1")
    check("19:30", "verdicts", "")


def test_an_alarm_of_an_unknown_kind_is_shown_as_text(world):
    world.server.sql(
        "INSERT INTO alarms (kind, subject, detail, data, raised_at)"
        " VALUES ('new_kind', 'disk:1', to_jsonb($1::text), '{}', relevo_now())",
        SCRIPT,
    )
    try:
        shown = region(Reader.of(world.server), "attention")
        assert "disk:1 &lt;script&gt;alert(1)&lt;/script&gt;" in shown
        provider = Reader.of(world.server, "provider", world.provider)
        assert region(provider, "attention") == "✓ All quiet Nothing needs attention."
    finally:
        world.server.sql("DELETE FROM alarms WHERE kind = 'new_kind'")
