"""Nobody is cut off, let in or locked out by a slip."""

from tests.support.browser import PASSWORD, Reader
from tests.support.field import Field


def connects(world, credentials):
    with Field(world.server, credentials, listen=False) as device:
        return device.accepted


def test_bulk_credentials_keep_working_logins_unless_asked(world):
    first, second = world.aggregation("G", [600, 600])
    working, unit = world.credentials(first), {"unit": world.code("G")}
    issued = world.api.ok("POST", "/credentials", unit)
    assert ([each["username"] for each in issued["items"]], issued["skipped"]) == ([second], 1)
    assert "only_missing" in issued["warnings"][0]
    assert connects(world, working)
    assert len(world.api.ok("POST", "/credentials", unit | {"only_missing": False})["items"]) == 2
    assert not connects(world, working)


def test_revoking_a_token_ends_its_login_but_not_a_later_one(world):
    site = world.plant("A")
    credentials = world.credentials(site)
    (token,) = world.api.items("/tokens", provider=world.provider)
    with Field(world.server, credentials) as device:
        assert world.api.ok("DELETE", f"/tokens/{token['id']}")["login"] == site
        assert device.dropped.get(timeout=30)
    assert not connects(world, credentials)
    world.server.client(credentials["token"]).refused(401, "GET", "/me")

    later = world.credentials(site)
    world.api.ok("DELETE", f"/tokens/{token['id']}")
    assert connects(world, later)


def test_a_new_user_never_replaces_one_and_a_change_keeps_what_it_leaves_out(world):
    api, name = world.api, world.prefix
    user = {"name": name, "role": "provider", "provider": world.provider, "password": PASSWORD}
    api.ok("POST", "/users", user | {"disabled": True})
    again = {"name": name, "role": "admin", "password": PASSWORD}
    assert api.refused(409, "POST", "/users", again)["code"] == "user_exists"
    kept = api.ok("PUT", f"/users/{name}", {"role": "provider", "password": f"new {PASSWORD}"})
    assert (kept["provider"], kept["disabled"]) == (world.provider, True)
    assert 'data-call="POST /users"' in Reader.of(world.server, "admin").html("/users")


def test_the_last_admin_stays_one(world):
    api = world.api
    api.ok("POST", "/users", {"name": f"{world.prefix}a", "role": "admin", "password": PASSWORD})
    *others, last = (u["name"] for u in api.items("/users", role="admin") if not u["disabled"])
    try:
        for name in others:
            api.ok("PUT", f"/users/{name}", {"role": "admin", "disabled": True})
        for change in ({"role": "admin", "disabled": True}, {"role": "operator"}):
            assert api.refused(409, "PUT", f"/users/{last}", change)["code"] == "last_admin"
        assert [u["name"] for u in api.items("/users", role="admin") if not u["disabled"]] == [last]
    finally:
        for name in others:
            api.ok("PUT", f"/users/{name}", {"role": "admin", "disabled": False})
