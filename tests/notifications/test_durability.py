"""An order at night, from the first e-mail to its acknowledgement, through a kill."""

import signal
from pathlib import Path

import httpx
from standardwebhooks import Webhook

from tests.support.browser import Tab, chromium
from tests.support.server import Server, eventually
from tests.support.servers.receivers import MailServer, Receiver
from tests.support.world import World

ANA, BEN, DESK = "ana@provider.test", "ben@provider.test", "desk@operator.test"


def told(world):
    found = world.api.items("/notifications")
    return [(each["order_id"], each["address"]) for each in found if each["kind"] == "order"]


def test_an_order_escalates_and_is_acknowledged_by_mail_and_a_kill_loses_no_event(tmp_path):
    with (
        MailServer() as smtp,
        Receiver(up=False) as down,
        Server(tmp_path / "data") as server,
    ):
        world = World(server, first="01:00")
        world.plant("A")
        contacts = [{"name": "Ana", "email": ANA}, {"name": "Ben", "email": BEN, "language": "en"}]
        contacts[1]["phone"] = "910 000 000"
        world.api.ok("PUT", f"/providers/{world.provider}", {"contacts": contacts})
        world.api.ok("PUT", "/operator-contacts", {"contacts": [{"email": DESK, "language": "en"}]})
        hook = world.api.ok("POST", "/webhooks", {"url": down.url})
        path = f"/webhooks/{hook['id']}"
        # History, from before e-mail is turned on: one order is acknowledged, and one withdrawn.
        world.api.ok("POST", f"/orders/{world.order('A', '15:00', '16:00')}/ack", {"version": 1})
        world.api.ok("POST", f"/orders/{world.order('A', '21:00', '22:00')}/cancel")
        eventually(lambda: world.api.read(path)["state"] == "failing")
        world.clock("03:00")
        order_id = world.order("A")
        workers = [each for each in server.children() if each.name().startswith("relevo-")]
        server.stop(signal.SIGKILL)
        eventually(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))

        server.env |= smtp.settings
        server.start()
        down.come_up()
        first = smtp.wait_for(ANA, "Orden")
        assert first.subject == (
            f"[SIMULACIÓN] Relevo: Orden {order_id} a {world.code('A')}:"
            " reducir 2.000 kW, 12/01 18:00-19:00 CET"
        )
        assert "Confirme antes del 12/01 03:15 CET" in first.text
        assert told(world) == [(order_id, ANA)]
        world.clock("03:07:30")  # two contacts share 15 minutes
        link = smtp.wait_for(BEN, "reduce 2,000 kW").link
        assert told(world) == [(order_id, ANA), (order_id, BEN)]
        world.clock("03:15")
        assert "Phone Ben 910 000 000." in smtp.wait_for(DESK, "Not acknowledged").text

        with httpx.Client(trust_env=False) as scanner:
            answers = scanner.head(link), scanner.get(link), scanner.post(link)
            assert [answer.status_code for answer in answers] == [200, 200, 303]
            assert scanner.post(f"{link[:-4]}0000", data={"order": "all"}).next_request
            assert scanner.get(f"{link[:-4]}0000").status_code == 404
        assert world.api.read(f"/orders/{order_id}")["acknowledged_at"] is None

        with chromium() as browser:
            tab = Tab(browser, server.url, language="es", width=360)
            tab.page.goto(link)
            assert tab.page.evaluate("document.documentElement.scrollWidth") <= 360
            tab.page.get_by_role("button", name="Acknowledge this order").click()
            tab.page.get_by_text("There is nothing more to confirm.").wait_for()
            tab.page.goto(first.link)
            tab.page.get_by_text("No hay nada más que confirmar.").wait_for()
            assert (tab.errors, tab.outside) == ([], [])
        assert world.api.read(f"/orders/{order_id}")["acknowledged_by"] == f"Ben ({BEN})"
        (entry,) = world.api.items(
            "/audit", subject=f"order:{order_id}", action="order.acknowledge"
        )
        assert (entry["actor"], entry["details"]) == (
            f"Ben ({BEN})",
            {"version": 1, "by_link": True},
        )

        world.clock("05:00")
        eventually(lambda: not server.sql("SELECT FROM escalations"))
        assert told(world) == [(order_id, address) for address in (ANA, BEN, DESK)]

        def has_all():
            """Each event, in order. One may come twice, under the same id."""
            calls = {c.headers["webhook-id"]: c for c in down.calls}.values()
            verified = [Webhook(hook["secret"]).verify(call.body, call.headers) for call in calls]
            return verified == world.api.items("/events")

        eventually(has_all, 60)
        types = [event["type"] for event in down.taken if event["order_id"] == order_id]
        assert (types[0], "order.acknowledged" in types) == ("order.issued", True)
        stored = str(server.sql("SELECT l::text FROM acknowledgement_links l"))
        assert Path(link).name not in server.log.read_text() + stored
        assert "Traceback" not in server.log.read_text()
