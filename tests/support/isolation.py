"""The check that a broker keeps logins apart, whichever broker it is."""

from tests.support.field import Field


def assert_logins_are_kept_apart(world, apply_logins=lambda credentials: None):
    """A site and its provider try every topic of another site and of its provider."""
    rival = world.add_provider("R")
    own, foreign = world.plant("A"), world.plant("B", unit={"provider": rival})
    parties = {own: "sites", world.provider: "providers", foreign: "sites", rival: "providers"}
    logins = {code: world.credentials(code, party) for code, party in parties.items()}
    apply_logins(logins[rival])
    server, reading = world.server, {"ts": world.at("11:00"), "p_kw": 1}
    for username, password in ((None, None), (own, None), (own, logins[foreign]["password"])):
        with Field(server, {"username": username, "password": password}) as stranger:
            assert not stranger.accepted

    with (
        Field(server, logins[own]) as site,
        Field(server, logins[world.provider], "providers") as platform,
        Field(server, logins[foreign]) as foreign_site,
        Field(server, logins[rival], "providers") as foreign_platform,
    ):
        for client in (site, platform):
            for pattern in ("#", "$SYS/#", "$share/g/relevo/#", f"{foreign_site.prefix}/orders"):
                client.subscribe(pattern)
        order_id = world.order("B")
        books = {victim: victim.book() for victim in (foreign_site, foreign_platform)}
        foreign_site.send("telemetry", {"ts": world.at("10:00"), "p_kw": 7})
        for client in (site, platform):
            for victim, book in books.items():
                client.send(f"{victim.prefix}/telemetry", reading | {"site": foreign})
                client.send(f"{victim.prefix}/acks", {"revision": book["revision"]})
            for prefix in (client.prefix, foreign_site.prefix, foreign_platform.prefix):
                client.send(f"{prefix}/orders", {"revision": 99, "orders": []}, retain=True)
                client.send(f"{prefix}/resend", {})
            client.send("telemetry", reading | {"site": foreign})
        platform.send(f"{site.prefix}/telemetry", reading)

        # What comes after all that shows that it has been dealt with.
        platform.send("telemetry", {"ts": world.at("11:30"), "p_kw": 2, "site": own})
        stored = world.until(lambda: world.api.items(f"/sites/{own}/telemetry"))
        assert [item["p_kw"] for item in stored] == [2]
        own_order = world.order("A")
        for client in (site, platform):
            assert [entry["id"] for entry in client.book()["orders"]] == [own_order]
            heard = list(client.others.queue)
            assert [t for t, body in heard if not (t.startswith(client.prefix) and body)] == []
        site.ack({"revision": 1})
        world.wait_for_order(own_order, lambda order: order["acknowledged_at"])
        for victim, book in books.items():
            assert all(again == book for again in victim.books.queue)

    assert [item["p_kw"] for item in world.api.items(f"/sites/{foreign}/telemetry")] == [7]
    assert world.api.items(f"/orders/{order_id}/deliveries", acknowledged=True) == []
    for code in (own, world.provider):
        api = server.client(logins[code]["token"])
        api.refused(404, "GET", f"/sites/{foreign}/telemetry")
        api.refused(404, "POST", f"/orders/{order_id}/ack", {"version": 1})
        api.refused(422, "POST", "/telemetry", reading | {"site": foreign})
    assert server.get("/api/v1/sites").status_code == 401
