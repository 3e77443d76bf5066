"""Transfers, cessions, offences and exits, through the public interface.

Each test takes the next year of one sandbox, and starts on 12 January.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.core.database import schema
from tests.support.browser import Reader
from tests.support.standing import Year, sandbox_of_years, withdraw

WHY = {"reason": "<b>Checked</b>"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with sandbox_of_years(tmp_path_factory.mktemp("standing")) as server:
        yield server


@pytest.fixture
def world(server):
    return Year(server)


def code_of(api, status, path, body=None, method="POST"):
    return api.refused(status, method, path, body)["code"]


def test_a_cession_is_agreed_approved_once_and_paid(world):
    own, operator = world.own, world.operator
    (q, receiver), (_, stranger) = world.other("Q"), world.other("S")
    world.plant("A", 5000, unit={"years": 4})
    world.plant("B", 0, unit={"provider": q}, contracted_kw=4100)
    world.plant("C", 0)
    world.plant("T", 0, programme_kw=None, unit={"kind": "thermal"})
    year = world.year

    assert code_of(stranger, 404, "/cessions", world.cession(B=1000)) == "unknown_unit"
    assert code_of(operator, 403, "/cessions", world.cession(B=1000)) == "forbidden"
    assert code_of(own, 422, "/cessions", world.cession(Z=1000)) == "unknown_unit"
    for status, body, code in (
        (409, world.cession(B=4000, C=999), "not_whole_power"),
        (409, world.cession(B=4000, C=1001), "firm_power_not_held"),
        (409, world.cession(C=5000) | {"last_year": year + 4}, "not_whole_years"),
        (409, world.cession(T=5000), "period_too_long"),
        (422, world.cession(C=5000) | {"effective_on": f"{year}-07-01"}, "not_first_of_year"),
        (422, world.cession(C=5000) | {"effective_on": f"{year}-01-01"}, "request_too_late"),
    ):
        refusal = own.refused(status, "POST", "/cessions", body)
        assert (refusal["code"], "article 21.6" in refusal["detail"]) == (code, True)
    assert own.items("/cessions") == []
    world.plant("N", 0, unit={"provider": q})
    opening = {"delivery_on": f"{world.year}-03-01"}
    operator.ok("POST", f"/units/{world.code('N')}/qualification/open", opening)
    assert code_of(own, 409, "/cessions", world.cession(N=5000)) == "not_qualified"
    for firm_kw, code in ((4101, "over_contracted"), (999, "under_minimum")):
        body = world.cession(B=firm_kw, C=5000 - firm_kw)
        path = f"/cessions/{own.ok('POST', '/cessions', body)['id']}"
        receiver.ok("POST", f"{path}/agree")
        assert code_of(operator, 409, f"{path}/approve") == code
        assert operator.ok("POST", f"{path}/reject", WHY)["status"] == "rejected"

    # One for the last year is approved first, within one provider, and outlives the earlier one.
    last = {"effective_on": f"{year + 3}-01-01"}
    later = own.ok("POST", "/cessions", world.cession(C=5000) | last)
    operator.ok("POST", f"/cessions/{later['id']}/approve")
    one_year = {"last_year": year + 1}
    asked = own.ok("POST", "/cessions", world.cession(B=4000, C=1000) | one_year)
    assert (asked["effective_on"], later["last_year"]) == (f"{year + 1}-01-01", year + 3)
    path, twin = f"/cessions/{asked['id']}", world.cession(C=1000, B=4000) | one_year
    assert code_of(own, 409, "/cessions", twin) == "already_asked"
    assert code_of(operator, 409, f"{path}/approve") == "not_agreed"
    assert code_of(stranger, 404, f"{path}/agree") == "unknown_cession"
    assert code_of(receiver, 403, f"{path}/withdraw") == "forbidden"
    assert code_of(own, 422, f"{path}/agree", {"provider": q}) == "not_a_receiver"
    assert (stranger.items("/cessions"), receiver.read(path)) == ([], asked)
    page = Reader.of(world.server, "provider", q).text("/standing")
    assert ("Agree" in page, "Approve:" in page, "&lt;b&gt;Checked" in page) == (True, False, True)
    assert receiver.ok("POST", f"{path}/agree")["status"] == "agreed"
    assert code_of(receiver, 403, f"{path}/approve") == "forbidden"
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda _: operator.post(f"{path}/approve").status_code, range(4))
    assert sorted(answers) == [200, 409, 409, 409]

    # 24,000 EUR/MW-year is 2 EUR a month for each kW.
    assert world.pay(12) == world.pay(1, years_on=2) == [("A", "P", "10000.00")]
    both = [("B", "Q", "8000.00"), ("C", "P", "2000.00")]
    assert world.pay(1, years_on=1) == world.pay(12, years_on=1) == both
    assert world.pay(1, years_on=3) == [("C", "P", "10000.00")]
    unit = f"/units/{world.code('A')}"
    assert world.api.ok("PUT", unit, world.unit_body(5000, years=4))["changes"] == []
    assert code_of(world.api, 409, unit, world.unit_body(6000), "PUT") == "crosses_approved_request"


def test_approval_refuses_what_only_the_draft_order_allowed(world):
    """Each request is stored as release 0.1.0 would have left it."""
    world.plant("A", unit={"years": 2})
    world.plant("B", 0)
    sale = {"unit": world.code("A"), "to_provider": world.other("Q")[0]}
    february = f"effective_at = '{world.first(2)}'"
    half = "parts = jsonb_set(parts, '{0,awards,0,firm_kw}', '\"1000\"')"
    for kind, body, change, code in (
        ("transfers", sale, february, "request_too_late"),
        ("cessions", world.cession(B=2000), february, "not_first_of_year"),
        ("cessions", world.cession(B=2000), half, "not_whole_power"),
    ):
        request_id = world.own.ok("POST", f"/{kind}", body)["id"]
        world.server.sql(f"UPDATE moves SET {change} WHERE id = {request_id}")
        path = f"/{kind}/{request_id}"
        world.api.ok("POST", f"{path}/agree")
        assert code_of(world.operator, 409, f"{path}/approve") == code
        world.operator.ok("POST", f"{path}/reject", WHY)
    assert world.pay(2) == world.pay(2, years_on=1) == [("A", "P", "4000.00")]


def test_a_transfer_changes_who_is_paid(world):
    own, operator = world.own, world.operator
    (q, buyer), (r, rival) = world.other("Q"), world.other("R")
    world.plant("A")
    world.plant("B")

    def body(name, to):
        return {"unit": world.code(name), "to_provider": to}

    def ask(name, to):
        return f"/transfers/{own.ok('POST', '/transfers', body(name, to))['id']}"

    assert code_of(own, 422, "/transfers", body("A", world.provider)) == "same_holder"
    assert code_of(own, 422, "/transfers", body("A", "nobody")) == "unknown_provider"
    assert buyer.ok("POST", f"{ask('A', q)}/decline")["status"] == "declined"
    assert own.ok("POST", f"{ask('A', q)}/withdraw")["status"] == "withdrawn"
    sale, second_sale, forgotten = ask("A", q), ask("A", r), ask("B", q)
    assert code_of(own, 403, f"{sale}/agree") == "forbidden"
    world.go("02-02T00:00")
    april = body("B", r) | {"effective_on": f"{world.year}-04-01"}
    late = own.refused(422, "POST", "/transfers", april)
    assert (late["code"], f"by {world.year}-02-01" in late["detail"]) == ("request_too_late", True)
    buyer.ok("POST", f"{sale}/agree")
    rival.ok("POST", f"{second_sale}/agree")
    assert operator.ok("POST", f"{sale}/approve")["warnings"] == []
    assert code_of(operator, 409, f"{second_sale}/approve") == "holder_changed"

    world.go("04-01T00:00")
    assert code_of(buyer, 409, f"{forgotten}/agree") == "request_lapsed"
    assert len(own.items("/transfers", status="lapsed")) == 2
    assert [world.pay(month)[0] for month in (3, 4)] == [
        ("A", "P", "4000.00"),
        ("A", "Q", "4000.00"),
    ]
    assert buyer.read(f"/units/{world.code('A')}")["provider"] == q
    steps = world.api.items("/audit", subject=sale[1:].replace("s/", ":"))
    assert [step["action"] for step in steps] == [
        "transfer.ask",
        "transfer.agree",
        "transfer.approve",
    ]


def test_verdicts_raise_cases_and_a_confirmed_one_disqualifies(world):
    operator, (_, stranger) = world.operator, world.other("S")
    site = world.plant("A")
    world.plant("M", programme_kw=None, unit={"years": 2})
    failing = [world.order("A", f"{hour}:00", f"{hour + 1}:00") for hour in (15, 16, 17)]
    unplanned = [world.order("M", "15:00", "16:00"), world.order("M", "16:00", "17:00")]
    running, coming = world.order("A", "18:00", "19:00"), world.order("A", "20:00", "21:00")
    world.clock("18:00")

    (missing,) = world.cases("M")
    assert (missing["cause"], missing["orders"]) == ("programme_missing", unplanned)
    assert operator.ok("POST", f"/offences/{missing['id']}/dismiss", WHY)["status"] == "dismissed"
    assert code_of(operator, 409, f"/offences/{missing['id']}/confirm", WHY) == "case_decided"
    operator.ok("POST", f"/orders/{unplanned[0]}/decision", WHY | {"verdict": "passed"})

    world.meter(site, [1250] * 12, start="15:00")
    (case,) = world.cases("A")
    path = f"/offences/{case['id']}"
    assert (case["cause"], case["orders"]) == ("third_failure", failing)
    world.meter(site, [700] * 4, start="17:00")
    world.cases("A", lambda found: found[0]["cause_removed_at"])
    assert code_of(operator, 409, f"{path}/confirm", WHY) == "cause_removed"
    world.meter(site, [1200] * 4, start="17:00")
    assert world.cases("A", lambda found: not found[0]["cause_removed_at"]) == [case]
    assert [found["status"] for found in world.cases("M")] == ["dismissed"]

    assert (world.own.read(path), stranger.items("/offences")) == (case, [])
    assert code_of(world.own, 403, f"{path}/dismiss", WHY) == "forbidden"
    assert "Confirm and disqualify" in Reader.of(world.server).text("/standing", show="offences")
    left = operator.ok("POST", f"{path}/confirm", WHY)["exit"]
    assert (left["kind"], left["barred_from"]) == ("disqualification", {})
    assert left["cancelled_orders"] == [coming]
    statuses = [world.api.read(f"/orders/{order}")["status"] for order in (running, coming)]
    assert statuses == ["issued", "cancelled"]
    # 11 days and 18 hours are 282 of January's 744, at 4,000.00 a month.
    assert (world.pay(1)[0], world.pay(2)) == (("A", "P", "1516.13"), [("M", "P", "4000.00")])
    (queued,) = (row for row in world.own.items("/queue") if row["unit"] == world.code("A"))
    assert (queued["eligible"], "disqualified" in queued["ineligible_reasons"][0]) == (False, True)
    call = world.span("22:00", "23:00") | {"units": [world.code("A")]}
    (skip,) = operator.refused(422, "POST", "/activations", call)["skipped"]
    assert (skip["reason"], skip["detail"]) == ("disqualification", queued["ineligible_reasons"][0])

    unit = f"/units/{world.code('A')}"
    assert code_of(world.api, 409, unit, world.unit_body(), "PUT") == "award_lost"
    back = world.cession(A=2000) | {"unit": world.code("M")}
    assert code_of(world.own, 409, "/cessions", back) == "not_qualified"
    again = operator.ok("POST", "/offences", WHY | {"unit": world.code("A")})
    confirm, cause = f"/offences/{again['id']}/confirm", {"cause": "information_withheld"}
    assert code_of(operator, 409, confirm, WHY) == "cause_needed"
    confirmed = operator.ok("POST", confirm, WHY | cause)
    assert (confirmed["cause"], confirmed["exit"]) == ("information_withheld", None)


def examined(world):
    """Wait until every verdict has been examined for cases."""
    world.settle()
    behind = "SELECT FROM offence_watch WHERE event_id < (SELECT max(id) FROM events)"
    world.until(lambda: not world.server.sql(behind))


def test_programmes_open_a_case_only_when_they_are_missing_again(world):
    operator, unit = world.operator, world.code("M")
    world.plant("M", programme_kw=None)
    shifts = world.activate("15:00", "17:00", units=["M"], shift_minutes=60)["orders"]
    second, third = world.order("M", "17:00", "18:00"), world.order("M", "19:00", "20:00")
    flagged = [*(order["id"] for order in shifts), second]
    world.clock("17:00")
    assert "programme_missing" in world.verification(flagged[1])["flags"]
    examined(world)
    assert operator.items("/offences", unit=unit) == []

    world.clock("18:00")
    (case,) = world.cases("M")
    assert (case["cause"], case["orders"]) == ("programme_missing", flagged)
    other = WHY | {"cause": "third_failure"}
    assert code_of(operator, 409, f"/offences/{case['id']}/confirm", other) == "cause_differs"
    operator.ok("POST", f"/offences/{case['id']}/dismiss", WHY)
    operator.ok("POST", f"/orders/{second}/decision", WHY | {"verdict": "passed"})
    examined(world)
    assert len(world.cases("M")) == 1

    world.clock("20:00")
    _, new = world.cases("M", lambda found: len(found) == 2)
    assert new["orders"] == [*flagged, third]
    left = operator.ok("POST", f"/offences/{new['id']}/confirm", WHY)["exit"]
    assert left["cause"] == "programme_missing"


def test_the_upgrade_takes_the_cause_from_open_cases_of_one_programme(world):
    """Each unit gets the cases that release 0.1.0 would have left, and then the upgrade."""
    was = {"A": ["open"], "B": ["open", "open"], "C": ["dismissed", "confirmed"]}
    orders = []
    for name, statuses in was.items():
        world.plant(name, programme_kw=None)
        for hour, status in enumerate(statuses, 15):
            orders.append((world.order(name, f"{hour}:00", f"{hour + 1}:00"), status))
    world.clock("17:00")
    for order_id, _ in orders:
        world.verification(order_id)
    examined(world)
    world.server.sql(f"DELETE FROM offences WHERE provider = '{world.provider}'")
    for order_id, status in orders:
        world.server.sql(f"""
            INSERT INTO offences
                (key, unit, provider, cause, detail, orders, opened_at, opened_by, status)
            SELECT 'programme_missing:' || id, unit, provider, 'programme_missing', '""', ARRAY[id],
                   end_at, 'relevo', '{status}' FROM orders WHERE id = {order_id}""")
    decided = world.cases("C")
    world.server.sql(dict(schema.migrations())[44].partition("('reinstatements');")[2])

    *old, new = world.cases("B", lambda found: len(found) == 3)
    examined(world)
    assert (new["orders"], new["cause_removed_at"]) == ([orders[1][0], orders[2][0]], None)
    (alone,) = world.cases("A")
    for case in (alone, *old):
        path = f"/offences/{case['id']}/confirm"
        assert case["cause_removed_at"]
        assert code_of(world.operator, 409, path, WHY) == "cause_removed"
    assert world.cases("C") == decided


def test_a_withdrawal_bars_auctions_until_they_have_been_called(world):
    own, operator, (_, stranger) = world.own, world.operator, world.other("S")
    world.plant("A")
    unit = f"/units/{world.code('A')}"
    assert code_of(stranger, 404, f"{unit}/withdrawal", WHY) == "unknown_unit"
    assert withdraw(own, world.code("A"))["barred_from"] == {"main": 2, "adjustment": 2}
    assert code_of(own, 409, f"{unit}/withdrawal", WHY) == "nothing_to_withdraw"
    sale = {"unit": world.code("A"), "to_provider": world.code("S")}
    assert code_of(own, 409, "/transfers", sale) == "firm_power_not_held"

    new = world.unit_body()
    new["awards"][0] |= {"start": "2100-01-01T00:00+01:00", "end": "2101-01-01T00:00+01:00"}
    held = []
    for name in "123":
        assert code_of(world.api, 409, unit, new, "PUT") == "barred_from_auctions"
        held.append(operator.ok("POST", "/auctions", {"name": name, "kind": "main"}))
    world.api.ok("PUT", unit, new)
    assert [auction["barred_units"] for auction in held] == [[world.code("A")]] * 2 + [[]]
    assert [left["barred_from"] for left in own.items("/exits")] == [{"adjustment": 2}]
    assert (stranger.items("/exits"), stranger.items("/auctions")[0]["barred_units"]) == ([], [])
    assert code_of(operator, 409, "/auctions", {"name": "1", "kind": "main"}) == "auction_exists"
    early = {"name": "4", "kind": "main", "called_at": world.first(2)}
    assert code_of(operator, 422, "/auctions", early) == "auction_not_called"
    for auction in held[1:]:
        operator.ok("DELETE", f"/auctions/{auction['id']}")
    assert own.items("/exits")[0]["barred_from"] == {"main": 1, "adjustment": 2}

    reader = Reader.of(world.server, "admin", language="es")
    assert "Principal: 1" in reader.text("/standing", show="exits")
    assert world.code("A") in reader.text("/standing", show="auctions")
