"""Who is told what by e-mail and SMS, and what their links do."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.browser import Reader, Tab, chromium, create_user
from tests.support.registry import as_provider
from tests.support.server import Server, eventually
from tests.support.servers.receivers import MailServer, Receiver
from tests.support.world import World, ordinary_days


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with MailServer() as smtp, Receiver() as sms:
        sms.status = 200
        env = smtp.settings | {
            "RELEVO_SMS_URL": f"json://127.0.0.1:{sms.port}/s3cret?:to={{phone}}"
        }
        with Server(tmp_path_factory.mktemp("people") / "data", env=env) as server:
            server.days, server.smtp, server.sms = ordinary_days(), smtp, sms
            yield server
            assert not re.search("Traceback|s3cret", server.log.read_text())


class People(World):
    """A provider with the contacts `ana` and `ben`, and an operator with `desk` and `chief`."""

    def __init__(self, server):
        super().__init__(server, next(server.days))
        self.phone = f"+34600{self.day:%y%m%d}"
        self.contacts = [self.contact("ana") | {"phone": self.phone[3:]}, self.contact("ben")]
        self.set_contacts(self.contacts)
        operators = [self.contact("desk"), self.contact("chief")]
        self.api.ok("PUT", "/operator-contacts", {"contacts": operators})

    def email(self, name):
        return f"{name}@{self.prefix}.test"

    def contact(self, name):
        return {"name": name, "email": self.email(name), "language": "en"}

    def set_contacts(self, contacts):
        self.api.ok("PUT", f"/providers/{self.provider}", {"contacts": contacts})

    def mail(self, name, words=""):
        return self.server.smtp.wait_for(self.email(name), words)

    def texts(self):
        return [sms["message"] for sms in self.server.sms.taken if sms["to"] == self.phone]

    def told(self, order_id):
        """Who has had an e-mail of an order or its alarms, once nothing more is due."""
        due = """SELECT FROM escalations WHERE due_at <= relevo_now() UNION ALL
                 SELECT FROM escalation_state WHERE last_event_id < (SELECT max(id) FROM events)"""
        eventually(lambda: not self.server.sql(due))
        found = self.api.items("/notifications", order_id=order_id, channel="email")
        return [each["contact"] for each in found]


@pytest.fixture
def world(gateway):
    return People(gateway)


def opened(link, **form):
    with httpx.Client(trust_env=False, follow_redirects=True) as client:
        return client.post(link, data=form) if form else client.get(link)


def test_many_orders_make_one_message_whose_link_takes_only_what_it_told_of(world):
    name = "Ana\r\nBcc: x@evil.test <b>"
    world.set_contacts([world.contacts[0] | {"name": name}])
    for unit in "ABCD":
        world.plant(unit)
    a, b, c, d = (order["id"] for order in world.activate(units=list("ABCD"))["orders"])
    mail, (text,) = world.mail("ana"), eventually(world.texts)
    assert mail.subject.endswith(f"4 new orders. The first starts on {world.day:%d/%m} 18:00 CET")
    assert (mail.to, "Bcc" in mail.message) == ([world.email("ana")], False)
    assert "For Ana Bcc: x@evil.test <b>:\n" in mail.text
    assert mail.text.count("reduce 2,000 kW") == 4
    assert ("4 new orders" in text, len(text) <= 160) == (True, True)
    assert "x@evil.test &lt;b&gt;" in opened(text.split()[-1]).text

    def acknowledged():
        orders = world.api.items("/orders", provider=world.provider)
        return [order["id"] for order in orders if order["acknowledged_at"]]

    later = world.order("A", "21:00", "22:00")
    world.api.ok("POST", f"/orders/{c}/cancel")
    world.api.ok("POST", f"/orders/{d}/decline")
    for order_id in (later, c, d, a):
        opened(mail.link, order=order_id)
    assert acknowledged() == [a]
    page = opened(mail.link, order="all").text
    assert acknowledged() == [a, b]
    assert ("has changed since" in page, "was declined" in page, "<button" in page) == (
        True,
        True,
        False,
    )

    world.clock("19:00")
    assert opened(mail.link).text.count("This order has ended.") == 3
    world.set_contacts([world.contact("ben")])
    assert opened(mail.link).status_code == 404


def test_a_change_reaches_all_who_knew_and_escalates_while_the_unit_may_obey(world):
    world.plant("A")
    activation = world.activate("18:00", "20:00", units=["A"])
    order_id = activation["orders"][0]["id"]
    world.mail("ana")
    world.clock("12:08")
    opened(world.mail("ben").link, order="all")
    world.api.ok("POST", f"/activations/{activation['id']}/amend", {"end": world.at("19:00")})
    for name in ("ana", "ben"):
        assert "18:00-19:00" in world.mail(name, "has changed").subject

    world.api.ok("POST", f"/orders/{order_id}/cancel")
    link = world.mail("ben", "is cancelled").link
    world.clock("12:24")
    assert "is cancelled" in world.mail("desk", "Not acknowledged").subject
    assert "Acknowledge the withdrawal" in opened(link).text
    opened(link, order=order_id)
    order = world.api.read(f"/orders/{order_id}")
    assert (order["version"], order["acknowledged_by"]) == (3, f"ben ({world.email('ben')})")
    world.clock("12:40")
    assert "chief" not in world.told(order_id)
    own = as_provider(world).items("/notifications", order_id=order_id)
    assert {each["contact"] for each in own} == {"ana", "ben"}
    assert as_provider(world, world.add_provider("Q")).items("/notifications") == []
    assert world.email("desk") in Reader.of(world.server).text(f"/orders/{order_id}")


def test_a_refusal_goes_down_the_operators_list_until_staff_take_it_in_hand(world):
    world.plant("A")
    operators = [world.contact(name) for name in ("desk", "chief", "board")]
    world.api.ok("PUT", "/operator-contacts", {"contacts": operators})
    order_id, api = world.order("A"), as_provider(world)
    world.mail("ana")
    api.ok("POST", f"/orders/{order_id}/decline", {"reason": "Furnace\nrepair"})
    assert "this reason: Furnace repair" in world.mail("desk", "order at risk").text
    (alarm,) = api.items("/alarms", kind="order_at_risk")
    api.ok("POST", f"/alarms/{alarm['id']}/ack", {"note": "Sorry"})
    world.clock("12:05")
    world.mail("chief", "order at risk")
    world.api.ok("POST", f"/alarms/{alarm['id']}/ack", {"note": "Replacing it"})
    world.clock("12:30")
    assert world.told(order_id) == ["ana", "desk", "chief"]


def test_mail_that_could_not_go_shows_and_is_dropped_once_its_order_is_over(world):
    smtp, ana = world.server.smtp, world.email("ana")
    smtp.unknown.add(ana)
    world.contract("A")
    order_id = world.interrupt("12:00", "12:30", "A", units=["A"])["orders"][0]["id"]
    assert "interrupt, down to 2,000 kW" in eventually(world.texts)[0]
    api = as_provider(world)
    (failing,) = eventually(lambda: api.items("/notification-channels")[0]["failing"])
    assert (failing["address"], "550" in failing["error"]) == (ana, True)
    world.clock("12:01")
    world.mail("desk", "Not acknowledged")

    world.clock("12:30")
    eventually(lambda: not api.items("/notifications", state="waiting", channel="email"))
    first = api.items("/notifications", order_id=order_id, channel="email")[0]
    assert (first["address"], first["state"], smtp.to(ana)) == (ana, "dropped", [])


def test_a_contact_is_told_and_acknowledges_while_the_broker_hangs(world):
    world.plant("A")
    broker = world.server.child("mosquitto")
    broker.suspend()
    try:
        order_id = world.order("A")
        opened(world.mail("ana", "Order").link, order=order_id)
        order = world.api.read(f"/orders/{order_id}")
    finally:
        broker.resume()
    assert order["acknowledged_by"] == f"ana ({world.email('ana')})"


def test_an_admin_sets_it_all_up_in_the_console(world):
    operator = world.server.as_role("operator")
    operator.refused(403, "POST", "/notification-channels/sms/test", {"to": world.phone})
    operator.refused(403, "PUT", "/operator-contacts", {"contacts": []})
    as_provider(world).refused(403, "GET", "/operator-contacts")
    world.api.refused(
        422, "PUT", "/operator-contacts", {"contacts": [{"email": "a@b.test, c@d.test"}]}
    )
    world.api.refused(422, "POST", "/notification-channels/sms/test", {"to": "910000000"})
    assert "s3cret" not in str(world.api.items("/notification-channels"))

    with chromium() as browser, Receiver() as receiver:
        tab = Tab(browser, world.server.url)
        tab.log_in(*create_user(world.server, "admin"))
        page = tab.page

        def submit(button, **fields):
            button.click()
            for label, value in fields.items():
                page.locator("dialog").get_by_label(label).fill(value)
            page.locator("dialog .buttons button").first.click()

        page.goto("/notifications")
        submit(page.get_by_role("button", name="Add a contact"), Name="<i>Eva", Phone="600 000 001")
        expect(page.get_by_role("cell", name="<i>Eva")).to_be_visible()
        names = [each["name"] for each in world.api.read("/operator-contacts")["contacts"]]
        assert names == ["desk", "chief", "<i>Eva"]
        submit(page.locator("#channels button").first, Email=world.email("admin"))
        world.mail("admin", "Test message")
        expect(page.locator("#flash")).to_contain_text("on its way")

        submit(page.get_by_role("button", name="New webhook"), URL=receiver.url)
        expect(page.locator("[data-result=secret]")).to_contain_text("whsec_")
        page.get_by_role("button", name="Back").click()
        submit(page.locator("#webhooks button"))
        expect(page.locator("#log tr", has_text="webhook.test")).to_contain_text("Delivered")
        submit(page.get_by_role("button", name="Remove"))
        expect(page.locator("#webhooks")).to_contain_text("No webhooks.")
        assert (tab.errors, tab.outside) == ([], [])
