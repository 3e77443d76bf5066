"""Credentials in bulk, and their end."""

import csv

import pytest

from gateway.core.database.connections import Lock
from tests.support.field import Field
from tests.support.server import eventually
from tests.support.world import instant


def works(world, credentials):
    """Whether the MQTT login and the HTTP token are accepted."""
    with Field(world.server, credentials, listen=False) as client:
        return client.accepted, world.server.client(credentials["token"]).get("/me").is_success


def audited_lapses(world):
    entries = world.api.items("/audit", action="credentials.lapse")
    return [login for entry in entries for login in entry["details"]["logins"]]


def test_a_units_sites_are_issued_rotated_and_revoked_together(world):
    sites, unit = world.aggregation("A", [400, 400, 400]), world.code("A")
    api = world.server.as_role("provider", provider=world.provider)
    first = world.credentials(sites[0])
    world.clock("13:00")
    rest = api.ok("POST", "/credentials", {"unit": unit, "only_missing": True})
    assert ([c["username"] for c in rest["items"]], rest["skipped"]) == (sites[1:], 1)
    assert {works(world, c) for c in (first, *rest["items"])} == {(True, True)}
    assert api.ok("POST", "/credentials", {"unit": unit, "only_missing": True})["items"] == []
    listed = api.items("/credentials", unit=unit, limit=2)
    assert [(i["username"], instant(i["issued_at"]), i["issued_by"]) for i in listed] == [
        (sites[0], instant(world.at("12:00")), "admin"),
        (sites[1], instant(world.at("13:00")), "provider"),
        (sites[2], instant(world.at("13:00")), "provider"),
    ]

    with Field(world.server, first) as rotated, Field(world.server, rest["items"][1]) as other:
        (new,) = api.ok(
            "POST", "/credentials", {"sites": [sites[0], sites[0]], "only_missing": False}
        )["items"]
        assert rotated.dropped.get(timeout=30)
        assert (works(world, first), works(world, new)) == ((False, False), (True, True))
        assert other.dropped.empty()
        assert api.ok("POST", "/credentials/revoke", {"unit": unit})["revoked"] == 3
        assert other.dropped.get(timeout=30)
    assert {works(world, c) for c in (new, *rest["items"])} == {(False, False)}
    assert api.items("/credentials") == []


@pytest.mark.parametrize(
    "how", [{"params": {"format": "csv"}}, {"headers": {"Accept": "text/csv"}}]
)
def test_credentials_come_as_csv_if_asked(world, how):
    (site,), odd = world.aggregation("A", [900]), f"-{world.code('odd')}"
    world.api.ok("PUT", f"/sites/{odd}", world.site_body("A", 900))
    reply = world.api.post("/credentials", json={"sites": [site, odd]}, **how)
    rows = list(csv.DictReader(reply.text.splitlines()))
    assert [row["username"] for row in rows] == [site, f"'{odd}"]
    assert works(world, rows[0]) == (True, True)


def test_one_wrong_code_changes_nothing(world):
    site = world.plant("A")
    kept = world.credentials(site)
    for path in ("/credentials", "/credentials/revoke"):
        problem = world.api.refused(404, "POST", path, {"sites": [site, "no-1", "no-2"]})
        assert len(problem["errors"]) == 2
        for body in ({}, {"sites": []}, {"sites": [site], "unit": world.code("A")}):
            world.api.refused(422, "POST", path, body)
    assert works(world, kept) == (True, True)


def test_a_retired_site_is_disconnected_and_its_credentials_never_return(world):
    site = world.plant("A")
    old = world.credentials(site)
    with Field(world.server, old) as controller:
        world.api.ok("DELETE", f"/sites/{site}")
        assert controller.dropped.get(timeout=30)
    assert world.api.refused(409, "POST", f"/sites/{site}/credentials")["code"] == "site_retired"
    world.api.ok("PUT", f"/sites/{site}", {"valid_from": world.at("12:00")})
    assert works(world, old) == (False, False)
    assert eventually(lambda: site in audited_lapses(world))


@pytest.mark.parametrize("leaves_by", ["retirement", "move", "sale"])
def test_a_site_that_is_back_before_its_credentials_are_swept_has_lost_them(world, leaves_by):
    site, bystander, buyer = world.plant("A"), world.plant("C"), world.add_provider("R")
    old, kept = world.credentials(site), world.credentials(bystander)
    world.api.ok("PUT", f"/units/{world.code('B')}", world.unit_body(provider=buyer))
    site_path, unit_path = f"/sites/{site}", f"/units/{world.code('A')}"
    leave, come_back = {
        "retirement": [
            ("DELETE", site_path),
            ("PUT", site_path, {"valid_from": world.at("12:00")}),
        ],
        "move": [("PUT", site_path, world.site_body(unit)) for unit in "BA"],
        "sale": [("PUT", unit_path, world.unit_body(provider=p)) for p in (buyer, world.provider)],
    }[leaves_by]
    with Field(world.server, old) as controller:
        with world.server.holding(f"SELECT pg_advisory_xact_lock({Lock.LOGINS}, 0)"):
            world.api.ok(*leave)
            world.api.ok(*come_back)
            world.server.client(old["token"]).refused(401, "GET", "/me")
            assert world.api.items("/credentials", username=site) == []
        assert controller.dropped.get(timeout=30)
    assert (works(world, old), works(world, kept)) == ((False, False), (True, True))
    assert eventually(lambda: site in audited_lapses(world))
    assert works(world, world.credentials(site)) == (True, True)


@pytest.mark.parametrize("what_moves", ["site", "unit"])
def test_credentials_end_at_the_instant_that_a_site_passes_to_another_provider(world, what_moves):
    site, buyer = world.plant("A"), world.add_provider("R")
    old, when = world.credentials(site), {"valid_from": world.at("13:00")}
    if what_moves == "unit":
        world.api.ok("PUT", f"/units/{world.code('A')}", world.unit_body(provider=buyer, **when))
    else:
        world.api.ok("PUT", f"/units/{world.code('B')}", world.unit_body(provider=buyer))
        world.api.ok("PUT", f"/sites/{site}", world.site_body("B", **when))
    world.clock("12:59:59")
    assert works(world, old) == (True, True)
    with Field(world.server, old) as controller:
        world.clock("13:00")
        world.server.client(old["token"]).refused(401, "GET", f"/sites/{site}/telemetry")
        assert controller.dropped.get(timeout=30)
    assert works(world, old) == (False, False)
    seller = world.server.as_role("provider", provider=world.provider)
    seller.refused(404, "POST", "/credentials", {"sites": [site]})
    api = world.server.as_role("provider", provider=buyer)
    (new,) = api.ok("POST", "/credentials", {"sites": [site], "only_missing": True})["items"]
    assert works(world, new) == (True, True)
    readings = world.readings(5, "12:59:30", "13:00:30")
    outcome = world.server.client(new["token"]).ok("POST", "/telemetry", readings)
    assert outcome["stored"] == 1
    assert "another provider's" in str(outcome)


def test_a_move_between_one_providers_units_keeps_the_credentials(world):
    site, bystander = world.plant("A"), world.plant("C")
    kept = world.credentials(site)
    world.api.ok("PUT", f"/units/{world.code('B')}", world.unit_body())
    world.api.ok("PUT", f"/sites/{site}", world.site_body("B"))
    world.credentials(bystander)  # returns after a reload of the broker
    assert works(world, kept) == (True, True)
