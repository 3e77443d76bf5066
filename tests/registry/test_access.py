import re

import asyncpg
import pytest

from tests.support.isolation import assert_logins_are_kept_apart

STAFF = ("operator", "metering", "analyst", "auditor")


def test_every_route_needs_a_token(world):
    paths = world.server.get("/openapi.json").json()["paths"]
    routes = [
        (method, path) for path in paths for method in paths[path] if path.startswith("/api/")
    ]
    assert len(routes) > 40
    stranger = world.server.client("relevo_guess")
    for method, path in routes:
        url = world.server.url + re.sub(r"{\w+}", "2027", path)
        assert stranger.refused(401, method, url, {})["code"] == "invalid_token"
    assert world.server.get("/api/v1/units").json()["code"] == "no_token"


def test_each_role_writes_only_what_is_its_own_job(world):
    site, unit = world.plant("A"), world.code("A")
    order_id = world.order("A")
    span = world.span("20:00", "21:00")
    writes = [
        ("PUT", f"/providers/{world.provider}", {"json": {"name": "x"}}, set()),
        ("PUT", f"/units/{unit}", {"json": world.unit_body()}, set()),
        ("PUT", f"/stress-hours/{world.day.year}", {"json": {"periods": []}}, set()),
        ("POST", "/tokens", {"json": {"name": "x", "role": "admin"}}, set()),
        ("PUT", f"/sites/{site}", {"json": world.site_body("A", loss_percent=0)}, {"provider"}),
        ("POST", f"/sites/{site}/credentials", {}, {"provider"}),
        ("POST", "/credentials", {"json": {"unit": unit}}, {"provider"}),
        ("POST", "/credentials/revoke", {"json": {"unit": unit}}, {"provider"}),
        ("GET", "/credentials", {}, {"auditor", "operator", "provider"}),
        (
            "POST",
            f"/units/{unit}/programmes",
            {"json": {"periods": [span | {"kw": 5000}]}},
            {"provider"},
        ),
        (
            "POST",
            "/telemetry",
            {"json": {"site": site, "ts": world.at("11:00"), "p_kw": 1}},
            {"provider"},
        ),
        (
            "POST",
            f"/sites/{site}/meter-readings",
            {"content": world.meter_file([1], "08:00")},
            {"metering", "provider"},
        ),
        ("POST", "/k-factors", {"json": {"periods": [span | {"k": 1}]}}, {"metering"}),
        ("POST", "/activations", {"json": span | {"need_kw": 1}}, {"operator"}),
        ("POST", f"/orders/{order_id}/ack", {"json": {"version": 1}}, {"operator", "provider"}),
        ("POST", f"/orders/{order_id}/cancel", {}, {"operator"}),
        ("GET", "/audit", {}, {"auditor"}),
        ("GET", f"/orders/{order_id}/verifications", {}, {*STAFF, "provider"}),
    ]
    clients = {role: world.server.as_role(role) for role in STAFF}
    clients["provider"] = world.server.as_role("provider", provider=world.provider)
    for method, path, body, allowed in writes:
        statuses = {
            role: api.request(method, path, **body).status_code for role, api in clients.items()
        }
        assert {role for role, status in statuses.items() if status < 300} == allowed, path
        assert {status for role, status in statuses.items() if role not in allowed} <= {403}, path


def test_to_a_provider_another_providers_things_do_not_exist(world):
    site, unit = world.plant("A"), world.code("A")
    rival = world.add_provider("R")
    world.plant("B", unit={"provider": rival})
    alone = world.activate(units=["A"])
    shared = world.activate("20:00", "21:00", need_kw=4000)
    order_id, upload_id = (
        alone["orders"][0]["id"],
        world.meter(site, [1], start="08:00")["upload_id"],
    )
    api, span = world.server.as_role("provider", provider=rival), world.span("18:00", "19:00")

    for path in (
        f"/providers/{world.provider}",
        *(f"/units/{unit}{tail}" for tail in ("", "/programmes", "/unavailabilities")),
        *(f"/sites/{site}{tail}" for tail in ("", "/telemetry", "/meter-readings")),
        *(f"/orders/{order_id}{tail}" for tail in ("", "/verifications", "/deliveries")),
        f"/activations/{alone['id']}",
        f"/uploads/{upload_id}/content",
    ):
        api.refused(404, "GET", path)
    api.refused(404, "GET", f"/sites/{site}/consumption", params=span)
    api.refused(404, "POST", f"/units/{unit}/programmes", {"periods": [span | {"kw": 0}]})
    api.refused(404, "POST", f"/units/{unit}/unavailabilities", span | {"reason": "x"})
    api.refused(404, "POST", f"/sites/{site}/meter-readings", content=world.meter_file([2]))
    api.refused(404, "POST", f"/orders/{order_id}/ack", {"version": 1})
    api.refused(404, "POST", f"/orders/{order_id}/decline")
    api.refused(404, "PUT", f"/sites/{site}", world.site_body("B"))
    api.refused(404, "DELETE", f"/sites/{site}")
    api.refused(422, "POST", "/sites", {"items": [world.site_body("B", code=site)]})
    api.refused(422, "PUT", f"/sites/{world.code('new')}", world.site_body("A"))
    for owner in (f"/sites/{site}", f"/providers/{world.provider}"):
        api.refused(404, "POST", f"{owner}/credentials")
        api.refused(404, "DELETE", f"{owner}/credentials")
        world.api.ok("POST", f"{owner}/credentials")
    for chosen in ({"unit": unit}, {"sites": [world.code("B1"), site]}):
        api.refused(404, "POST", "/credentials", chosen)
        api.refused(404, "POST", "/credentials/revoke", chosen)

    for path in (
        "/providers",
        "/units",
        "/sites",
        "/orders",
        "/activations",
        "/queue",
        "/credentials",
        "/uploads",
        f"/activations/{shared['id']}",
    ):
        text = api.get(path).text
        assert unit not in text
        assert world.provider not in text
    assert api.items("/orders", provider=world.provider) == []
    assert world.names(api.items("/orders")) == ["B"]


def test_no_login_reads_or_writes_anothers_topics(world):
    assert_logins_are_kept_apart(world)


def test_a_sites_token_reaches_only_that_site(world):
    own, sibling = world.aggregation("A", [900, 900])
    api = world.server.client(world.credentials(own)["token"])
    assert api.ok("POST", "/telemetry", {"ts": world.at("11:00"), "p_kw": 1})["stored"] == 1
    api.refused(422, "POST", "/telemetry", {"site": sibling, "ts": world.at("11:00"), "p_kw": 1})
    assert [site["code"] for site in api.items("/sites")] == [own]
    api.refused(404, "GET", f"/sites/{sibling}/telemetry")
    api.refused(403, "POST", f"/sites/{sibling}/credentials")
    api.refused(403, "POST", "/credentials", {"sites": [sibling]})
    api.refused(403, "GET", "/credentials")
    api.refused(403, "POST", f"/units/{world.code('A')}/programmes", {"periods": []})
    api.refused(403, "GET", f"/orders/{world.order('A')}/verifications")


def test_a_provider_sees_a_site_only_for_the_time_that_it_held_it(world):
    site = world.plant("A")
    buyer = world.add_provider("R")
    world.api.ok("POST", "/telemetry", world.readings(1, "11:00", "12:00", 1800, site=site))
    world.api.ok(
        "PUT",
        f"/units/{world.code('A')}",
        world.unit_body(provider=buyer, valid_from=world.at("11:30")),
    )
    for provider, clock in ((world.provider, "11:00"), (buyer, "11:30")):
        api = world.server.as_role("provider", provider=provider)
        assert api.items(f"/sites/{site}/telemetry") == world.api.items(
            f"/sites/{site}/telemetry", **world.span(clock, f"{clock}:01")
        )


def test_a_provider_cannot_choose_its_losses_or_rewrite_the_past(world):
    site = world.plant("A", loss_percent=None)
    api = world.server.as_role("provider", provider=world.provider)
    api.refused(403, "PUT", f"/sites/{site}", world.site_body("A", loss_percent=0))
    api.refused(403, "PUT", f"/sites/{site}", world.site_body("A", valid_from=world.at("11:00")))
    api.refused(403, "DELETE", f"/sites/{site}", params={"valid_from": world.at("11:00")})


def test_secrets_are_stored_hashed_and_tokens_can_be_revoked(world):
    issued = world.api.ok("POST", "/tokens", {"name": "Night desk", "role": "operator"})
    credentials = world.credentials(world.plant("A"))
    dump = str(
        [
            world.server.sql(f"SELECT t::text FROM {table} t")
            for table in ("tokens", "logins", "audit_log")
        ]
    )
    for secret in (issued["token"], credentials["token"], credentials["password"]):
        assert secret not in dump
        assert secret.encode().hex() not in dump
    api = world.server.client(issued["token"])
    assert api.read("/me")["name"] == "Night desk"
    world.api.ok("DELETE", f"/tokens/{issued['id']}")
    api.refused(401, "GET", "/me")


def test_the_audit_log_says_who_did_what(world):
    world.plant("A")
    operator = world.server.as_role("operator")
    activation = operator.ok("POST", "/activations", world.span("18:00", "19:00") | {"need_kw": 1})
    operator.ok(
        "POST", f"/activations/{activation['id']}/cancel", {"reason": "'; DROP TABLE orders; --"}
    )
    entries = world.api.items("/audit", subject=f"activation:{activation['id']}")
    assert [(e["actor"], e["action"]) for e in entries] == [
        ("operator", "activation.issue"),
        ("operator", "activation.cancel"),
    ]
    assert entries[1]["details"]["reason"] == "'; DROP TABLE orders; --"


@pytest.mark.parametrize(
    "table", ["audit_log", "programme_periods", "meter_readings", "verifications"]
)
def test_evidence_is_append_only(world, table):
    world.meter(world.plant("A"), [1], start="08:00")
    world.api.ok("POST", f"/orders/{world.order('A')}/cancel")
    for statement in (f"DELETE FROM {table}", f"TRUNCATE {table}"):
        with pytest.raises(asyncpg.RaiseError, match="append-only"):
            world.server.sql(statement)
