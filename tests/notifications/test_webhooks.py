from datetime import UTC, datetime, timedelta

import asyncpg
from standardwebhooks import Webhook

from gateway.monitoring.notifications.store import outbox
from tests.support.browser import PASSWORD, Reader, create_user
from tests.support.registry import as_provider
from tests.support.server import eventually
from tests.support.servers.receivers import Receiver


def hurry(server, webhook, failures):
    """Skip the pauses, until the webhook has failed this often."""

    def has_failed():
        server.sql("UPDATE receivers SET retry_at = now() WHERE id = $1", webhook["id"])
        return server.admin.read(f"/webhooks/{webhook['id']}")["failures"] >= failures

    eventually(has_failed)


def test_a_dead_or_slow_receiver_delays_nobody_shows_as_such_and_loses_nothing(world):
    server, api, rival = world.server, as_provider(world), world.add_provider("Q")
    world.plant("A")
    world.plant("B", unit={"provider": rival})
    world.order("A", "16:00", "17:00")  # before the webhooks, so not for them
    types = ["order.issued", "order.cancelled"]
    with Receiver() as good, Receiver() as dead, Receiver() as slow, Receiver() as spanish:
        dead.status = 500
        slow.awake.clear()
        hooks = [
            api.ok("POST", "/webhooks", {"url": f"{each.url}?key=s3cret", "types": types})
            for each in (slow, dead, good)
        ]
        alarms = {"url": spanish.url, "types": ["alarm.raised"], "language": "es"}
        hooks.append(api.ok("POST", "/webhooks", alarms))
        path = f"/webhooks/{hooks[1]['id']}"
        assert (hooks[1]["state"], "secret" in api.read(path)) == ("untried", False)

        world.order("B")
        api_order = world.order("A")
        world.api.ok("POST", f"/orders/{api_order}/cancel")
        expected = api.items("/events", type=types, order_id=api_order)
        eventually(lambda: len(good.calls) == 2 and slow.calls)
        assert (good.taken, len(slow.calls)) == (expected, 1)
        page = api.get("/events", params={"order_id": api_order}).content
        assert all(call.body in page for call in good.calls)
        slow.awake.set()

        hurry(server, hooks[1], 5)
        (alarm,) = eventually(lambda: api.items("/alarms", kind="receiver_failing", active=True))
        shown = api.read(path)
        assert (shown["state"], shown["waiting"], shown["error"]) == (
            "failing",
            2,
            "It answered 500.",
        )
        assert alarm["data"]["webhook_id"] == shown["id"]
        assert as_provider(world, rival).items("/alarms", kind="receiver_failing") == []
        eventually(lambda: server.metric('relevo_receivers_failing{channel="webhook"}') == 1)
        eventually(lambda: [e for e in spanish.taken if "Respondió 500." in e["data"]["detail"]])
        reader = Reader.of(server, "provider", world.provider, "es")
        assert "Respondió 500." in reader.text("/notifications")
        assert {call.json["id"] for call in dead.calls} == {expected[0]["id"]}
        assert len({call.headers["webhook-id"] for call in dead.calls}) == 1

        dead.status = 200
        api.ok("POST", f"{path}/test")
        eventually(lambda: not api.items("/alarms", kind="receiver_failing", active=True))
        eventually(lambda: not api.items(f"{path}/deliveries", state="waiting"))
        assert (dead.taken[0]["type"], dead.taken[1:]) == ("webhook.test", expected)
        assert all(Webhook(hooks[1]["secret"]).verify(c.body, c.headers) for c in dead.calls)
        log = [(d["type"], d["state"], d["attempts"]) for d in api.items(f"{path}/deliveries")]
        assert log == [
            ("order.issued", "delivered", len(dead.calls) - 2),
            ("order.cancelled", "delivered", 1),
            (None, "delivered", 1),
        ]
        assert api.read(path)["state"] == "ok"
        for hook in hooks:
            api.ok("DELETE", f"/webhooks/{hook['id']}")
    api.refused(404, "GET", path)
    audit = world.api.items("/audit", subject=f"webhook:{shown['id']}")
    assert [entry["action"] for entry in audit] == [
        "webhook.create",
        "webhook.test",
        "webhook.delete",
    ]
    written = f"{audit} {alarm} {server.log.read_text()}"
    assert "s3cret" not in written
    assert hooks[1]["secret"] not in written


def test_a_webhook_is_scoped_like_its_owner_and_stops_with_it(world):
    server, site = world.server, world.plant("A")
    token = world.api.ok("POST", "/tokens", {"name": "t", "role": "operator"})
    owner = server.client(token["token"])
    with Receiver() as stopped, Receiver() as witness:
        body = {"url": stopped.url, "types": ["order.issued"]}
        for api in (server.client(world.credentials(site)["token"]), server.as_role("auditor")):
            api.refused(403, "POST", "/webhooks", body)
        owner.refused(422, "POST", "/webhooks", body | {"types": ["order.made_up"]})
        assert owner.refused(422, "POST", "/webhooks", {"url": "hook"})["code"] == "invalid_url"
        ids = [owner.ok("POST", "/webhooks", body)["id"]]
        for other in (as_provider(world), server.as_role("operator")):
            assert other.items("/webhooks") == []
            for method, tail in (
                ("GET", ""),
                ("GET", "/deliveries"),
                ("POST", "/test"),
                ("DELETE", ""),
            ):
                other.refused(404, method, f"/webhooks/{ids[0]}{tail}")

        changes = [
            {"role": "operator", "disabled": True},
            {"role": "provider", "provider": world.provider},
        ]
        for change in changes:
            reader, (name, _) = Reader(server), create_user(server, "operator")
            reader.log_in(name, PASSWORD)
            csrf = (
                reader.html("/notifications")
                .partition('csrf-token" content="')[2]
                .partition('"')[0]
            )
            made = reader.post("/api/v1/webhooks", json=body, headers={"X-CSRF-Token": csrf}).json()
            assert made["state"] == "untried"
            ids.append(made["id"])
            world.api.ok("PUT", f"/users/{name}", change)
        world.api.ok("DELETE", f"/tokens/{token['id']}")
        last = world.api.ok("POST", "/webhooks", body | {"url": witness.url})["id"]

        world.order("A")
        eventually(lambda: witness.calls)
        for each in ids:
            shown = world.api.read(f"/webhooks/{each}")
            assert (shown["state"], shown["waiting"], stopped.calls) == ("stopped", 0, [])
            world.api.refused(409, "POST", f"/webhooks/{each}/test")
        for each in (*ids, last):
            world.api.ok("DELETE", f"/webhooks/{each}")


async def test_old_rows_are_pruned_but_never_an_event_that_waits(sandbox):
    now = datetime(2020, 1, 1, tzinfo=UTC)  # before every other test's rows
    rows = [
        *(("event", "delivered", days) for days in (29, 31)),
        *(("order", "delivered", days) for days in (31, 401)),
        *((kind, "waiting", 50) for kind in ("event", "order")),
    ]
    conn = await asyncpg.connect(sandbox.connection["database_url"])
    try:
        await conn.execute("BEGIN")
        receiver_id = await outbox.operators_receiver(conn, "email", "old@operator.test")
        await conn.executemany(
            "INSERT INTO notifications (receiver_id, kind, state, queued_at) VALUES ($1,$2,$3,$4)",
            [(receiver_id, kind, state, now - timedelta(days)) for kind, state, days in rows],
        )
        await outbox.prune(conn, now, timedelta(days=30), timedelta(days=400))
        left = await conn.fetch(
            "SELECT * FROM notifications WHERE receiver_id = $1 ORDER BY id", receiver_id
        )
    finally:
        await conn.close()
    assert [(row["kind"], row["state"], (now - row["queued_at"]).days) for row in left] == [
        ("event", "delivered", 29),
        ("order", "delivered", 31),
        ("event", "waiting", 50),
        ("order", "dropped", 50),
    ]
