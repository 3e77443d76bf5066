"""What a programme may do, what its answer says, and how it is adopted or taken back."""

from datetime import timedelta

import pytest

from tests.support.browser import Reader
from tests.support.world import instant


def provider(world, code=None):
    return world.server.as_role("provider", provider=code or world.provider)


def path_of(world, name="A"):
    return f"/units/{world.code(name)}/programmes"


def body(world, kw, start="00:00", end="24:00"):
    return {"periods": [world.span(start, end) | {"kw": kw}]}


def send_file(world, kw, name="A", start="12:15", end="24:00", **params):
    content = f"start,end,kw\n{world.at(start)},{world.at(end)},{kw}\n"
    return provider(world).ok("POST", path_of(world, name), content=content, params=params)


def baseline(world, order_id):
    periods = world.api.read(f"/orders/{order_id}")["verification"]["periods"]
    return [period["programme_kw"] for period in periods]


def annul(api, upload):
    return api.ok("POST", f"/uploads/{upload['upload_id']}/annul", {"reason": "Another unit's"})


def adopt(world, order_id, programme):
    chosen = {"programme_id": programme["id"], "reason": "<b>Its</b> link was down"}
    return world.server.as_role("operator").ok("POST", f"/orders/{order_id}/programme", chosen)


def test_a_programme_that_cannot_be_true_is_refused(world):
    world.plant("A", programme_kw=None)
    start = instant(world.at("00:00")) - timedelta(days=365)
    last_year = {"start": start.isoformat(), "end": (start + timedelta(days=1)).isoformat()}
    for api in (provider(world), world.api):
        refusal = api.refused(422, "POST", path_of(world), body(world, 6_000_000))
        assert refusal["code"] == "impossible_programme"
        refusal = api.refused(422, "POST", path_of(world), {"periods": [last_year | {"kw": 5000}]})
        assert refusal["code"] == "programme_past"
    assert world.api.items(path_of(world)) == []
    provider(world).ok("POST", path_of(world), body(world, 7000))  # an overdraw can be true


def test_a_provider_programmes_and_reads_only_the_time_that_it_holds(world):
    world.plant("A", programme_kw=None)
    code = world.add_provider("Q")
    old, new, path = provider(world), provider(world, code), path_of(world)
    old.ok("POST", path, body(world, 100))  # before anyone knows of the sale
    world.programme("A", 4000, "13:00", "14:00")
    sold = world.unit_body(provider=code, valid_from=world.at("17:00"))
    world.api.ok("PUT", f"/units/{world.code('A')}", sold)

    for api in (old, new):
        refusal = api.refused(403, "POST", path, body(world, 1, "16:00", "19:00"))
        assert refusal["code"] == "another_holders_time"
    assert baseline(world, world.order("A", "20:00", "21:00")) == [None] * 4
    own = new.ok("POST", path, body(world, 5000, "17:00", "20:00"))
    order_id = world.order("A")
    assert baseline(world, order_id) == [5000] * 4
    assert own["id"] not in [each["id"] for each in old.items(path)]

    world.clock("19:00")
    assert [each["id"] for each in new.items(path)] == [own["id"]]
    page = Reader.of(world.server, "provider", code).text(f"/units/{world.code('A')}")
    assert ("5.00 MW" in page, "4.00 MW" in page) == (True, False)
    assert new.read(f"/orders/{order_id}")["verification"]["periods"][0]["programme_kw"] == 5000


def test_the_same_file_changes_nothing_unless_it_is_sent_again_on_purpose(world):
    world.plant("A", programme_kw=None)
    first = send_file(world, 3000)
    assert (first["took_effect"], first["without_effect"], first["warnings"]) == (47, 0, [])
    send_file(world, 5000)
    same = send_file(world, 3000)
    assert (same["id"], same["took_effect"], same["without_effect"]) == (first["id"], 0, 47)
    assert "again=true" in same["warnings"][0]
    assert baseline(world, world.order("A")) == [5000] * 4

    again = send_file(world, 3000, again=True)
    assert (again["took_effect"], again["without_effect"]) == (43, 4)  # less the order's hour
    assert (again["adoptable_for"], again["verdicts_changed"]) == ([], [])
    assert baseline(world, world.order("A", "20:00", "21:00")) == [3000] * 4


def test_a_first_programme_after_issue_is_unused_until_an_operator_adopts_it(world):
    site = world.plant("A", programme_kw=None)
    order_id = world.order("A")
    world.clock("12:01")
    late = provider(world).ok("POST", path_of(world), body(world, 5000, "18:00", "19:00"))
    assert (late["took_effect"], late["without_effect"], late["adoptable_for"]) == (
        0,
        4,
        [order_id],
    )
    assert f"not used for order {order_id}" in late["warnings"][0]
    world.clock("19:00")
    world.meter(site, [1250] * 4 + [750] * 4, start="17:00")
    world.verification(order_id, verdict="unverifiable", waiting_for=["operator"])

    path, chosen = f"/orders/{order_id}/programme", {"programme_id": late["id"], "reason": "x"}
    provider(world).refused(403, "POST", path, chosen)
    world.api.refused(422, "POST", path, chosen | {"reason": " "})
    world.plant("B")
    (other,) = world.api.items(path_of(world, "B"))
    world.api.refused(409, "POST", path, chosen | {"programme_id": other["id"]})
    found = adopt(world, order_id, late)["verification"]
    assert (found["verdict"], found["final"], found["delivered_kwh"]) == ("passed", True, 2000)
    assert found["periods"][0]["programmes"][0]["adoption"]["by"] == "operator"
    assert world.api.refused(409, "POST", path, chosen)["code"] == "nothing_to_adopt"
    (entry,) = world.api.items("/audit", subject=f"order:{order_id}", actor="operator")[-1:]
    assert (entry["action"], entry["details"]["quarters"]) == ("order.adopt_programme", 4)
    for page in (f"/orders/{order_id}", f"/orders/{order_id}/report"):
        html = Reader.of(world.server, "provider", world.provider).html(page)
        assert "&lt;b&gt;Its&lt;/b&gt; link was down" in html


def test_a_programme_adopted_in_time_sends_its_limits_and_replaces_no_other(world):
    world.plant("A", programme_kw=None)
    world.programme("A", 4000, "18:00", "18:30")
    order_id = world.order("A")
    assert adopt(world, order_id, world.programme("A", 5000))["version"] == 2
    (sent, *_) = world.api.items(f"/orders/{order_id}/deliveries")
    assert sorted({limit["kw"] for limit in sent["limits"]}) == [2000, 3000]
    assert baseline(world, order_id) == [4000, 4000, 5000, 5000]


def test_a_programme_annulled_before_issue_is_as_if_never_loaded(world):
    world.plant("A")
    wrong = send_file(world, 3000)
    path = f"/uploads/{wrong['upload_id']}/annul"
    for api in (provider(world), world.server.as_role("metering")):
        api.refused(403, "POST", path, {"reason": "x"})
    assert annul(world.server.as_role("operator"), wrong)["verdicts_changed"] == []
    assert baseline(world, world.order("A")) == [5000] * 4
    assert [bool(each["annulled_at"]) for each in world.api.items(path_of(world))] == [False, True]
    assert send_file(world, 3000)["took_effect"] == 43  # loading it undoes the annulment


@pytest.mark.parametrize(("wrong_kw", "was"), [(3000, "failed"), (5200, "passed")])
def test_an_order_on_an_annulled_programme_waits_for_an_operator(world, wrong_kw, was):
    sites = [world.plant(name) for name in "AB"]
    wrong = send_file(world, wrong_kw)
    order_id, twin = world.order("A"), world.order("B")
    world.clock("19:00")
    for site in sites:
        world.meter(site, [1250] * 4 + [750] * 4, start="17:00")
    world.verification(order_id, verdict=was, final=True)

    (change,) = annul(world.api, wrong)["verdicts_changed"]
    assert (change["order_id"], change["verdict"], change["final"]) == (order_id, was, False)
    world.verification(order_id, waiting_for=["operator"], flags=["programme_annulled"])

    found = adopt(world, order_id, world.api.items(path_of(world))[0])["verification"]
    never_loaded = world.verification(twin, verdict="passed", final=True)
    for name in ("verdict", "final", "summary", "shortfall_kwh", "delivered_kwh", "flags"):
        assert found[name] == never_loaded[name]


def test_annulled_prices_give_way_to_what_they_hid(world):
    def load(*prices, **params):
        rows = [f"{world.at(f'{h}:00')},{world.at(f'{h + 1}:00')},{x}" for h, x in prices]
        content = "\n".join(["start,end,eur_per_mwh", *rows])
        return analyst.ok("POST", "/prices/reference", content=content, params=params)

    def in_force():
        found = world.api.items("/prices/reference", **world.span("18:00", "22:00"))
        return [float(each["eur_per_mwh"]) for each in found]

    analyst = world.server.as_role("analyst")
    load((18, 100))
    wrong = load((18, 900), (19, 70), (20, 60))
    load((19, 70))  # changes nothing, but does not rest on the wrong file
    assert "again=true" in load((18, 100))["warnings"][0]
    assert in_force() == [900, 70, 60]
    annul(analyst, wrong)
    assert in_force() == [100, 70]
