"""Qualification, guarantees and payments, through the public interface and the console."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import asyncpg
import pytest

from tests.settlement.test_claims_and_pages import columns, workbook
from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.standing import withdraw
from tests.support.world import World


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Each test takes later years than the one before."""
    with Server(tmp_path_factory.mktemp("guarantees") / "data") as server:
        yield server
        assert "Traceback" not in server.log.read_text()


def awarded(provider, first, last, firm_kw=2000):
    award = {"firm_kw": firm_kw, "price_eur_per_mw_year": "20000"}
    award |= {"start": f"{first}-01-01T00:00+01:00", "end": f"{last + 1}-01-01T00:00+01:00"}
    return {"provider": provider, "awards": [award], "valid_to": None}


def go_to(world, day):
    world.day = date.fromisoformat(day)
    world.clock("16:00")


def refusal(api, path, body=None, status=409, method="POST"):
    return api.refused(status, method, path, body)["code"]


def at_once(api, path):
    """The statuses of four of the same request."""
    with ThreadPoolExecutor(4) as pool:
        return sorted(pool.map(lambda _: api.post(path).status_code, range(4)))


def fields(row, *names):
    return tuple(row[name] for name in names)


def test_penalties_call_for_guarantees_and_their_lack_blocks_pay(server):
    world, analyst = World(server), server.as_role("analyst")
    p, q, r = world.provider, world.add_provider("Q"), world.add_provider("R")
    sister, console = server.as_role("provider", provider=q), Reader.of(server, "analyst")
    february = {"start": "2027-02-09T18:00+01:00", "end": "2027-02-09T19:00+01:00"}
    stress = {"periods": [world.span("18:00", "19:00"), february]}
    world.api.ok("PUT", "/stress-hours/2027", stress)
    a = world.plant("A", unit=awarded(p, 2027, 2027))
    b = world.plant("B", unit=awarded(q, 2027, 2027, 3000))
    world.plant("C", unit=awarded(r, 2027, 2027))
    for code in (p, q):
        analyst.ok("PUT", f"/providers/{code}/group", {"group": "G"})
    order = world.order("A")
    world.clock("19:00")
    world.meter(a, [1250] * 4)
    world.meter(b, [675] * 4)
    world.verification(order, verdict="failed", final=True)

    def settle(periods, advance_on, close_on, **body):
        for step, day, given in (("advance", advance_on, None), ("close", close_on, body)):
            go_to(world, day)
            for period in periods:
                analyst.ok("POST", f"/settlements/{period}/{step}", given)

    def account(code):
        return analyst.read(f"/providers/{code}/payment-guarantee")

    def cover(code):
        return fields(account(code), "status", "required_eur", "due_on")

    def states():
        return [each["status"] for each in analyst.items("/payments", period="2027-01")]

    def reported():
        sheet = workbook(analyst, "ministry-report", period="2027-02")["Garantías e impagos"]
        return columns(sheet, "Proveedor", "Garantía sin depositar en plazo", "Impagado")

    # A's failure costs 4,000. B is short too, but has had only one month of stress hours.
    settle(["2027-01"], "2027-02-10", "2027-02-24")
    assert (cover(p), cover(q)[0]) == (("awaited", "4000.00", "2027-03-10"), "not_required")
    go_to(world, "2027-03-10")
    assert (states(), reported()) == (["due", "due", "due"], [])
    go_to(world, "2027-03-11")
    assert (states(), reported()) == (["blocked", "blocked", "due"], [(p, 4000, 0)])
    of_p, of_q, of_r = (f"/payments/{each['number']}" for each in analyst.items("/payments"))
    problem = analyst.refused(409, "POST", f"{of_q}/pay")
    assert problem["code"] == "payment_blocked"
    assert f"{p} lacks 4000.00 euros, due by 2027-03-10" in problem["detail"]
    assert f"{p} lacks 4,000.00" in console.text("/guarantees/payments")
    assert "Blocked" in console.text("/guarantees")

    # A provider sees its own block, and nothing of its cause.
    (own,) = sister.items("/payments")
    assert (own["status"], p in str([own, sister.items("/payment-guarantees")])) == (
        "blocked",
        False,
    )
    sister.refused(404, "GET", of_p)
    sister.refused(404, "GET", f"/providers/{p}/payment-guarantee")
    sister.refused(403, "POST", f"{of_q}/pay")

    assert refusal(analyst, f"{of_r}/pay", {"paid_on": "2027-03-12"}, 422) == "day_in_future"
    assert refusal(analyst, f"{of_r}/pay", {"paid_on": "2027-02-23"}, 422) == "paid_before_issue"
    assert refusal(analyst, f"{of_r}/execute") == "not_a_debt"
    assert at_once(analyst, f"{of_r}/pay") == [200, 409, 409, 409]

    # Cash covers a part. A bank guarantee covers it all, and frees the cash.
    deposits = f"/providers/{p}/guarantee-deposits"
    cash = {"form": "cash", "amount_eur": "1000", "reference": "T-1"}
    assert refusal(analyst, deposits, cash | {"amount_eur": "0.001"}, 422) == "invalid_request"
    dated = cash | {"valid_until": "2029-01-31"}
    assert refusal(analyst, deposits, dated, 422) == "cash_never_expires"
    in_cash = f"/guarantee-deposits/{analyst.ok('POST', deposits, cash)['deposits'][0]['id']}"
    assert refusal(analyst, deposits, cash) == "already_recorded"
    assert refusal(analyst, f"{in_cash}/release") == "guarantee_needed"
    doubt = {"reason": "Downgraded"}
    assert refusal(analyst, f"{in_cash}/demand-replacement", doubt) == "not_bank_guarantee"
    assert states() == ["blocked", "blocked", "paid"]
    bank = dated | {"form": "bank_guarantee", "amount_eur": "4000", "reference": "<b>A-1"}
    assert refusal(analyst, deposits, bank, 422) == "issuer_not_eligible"
    bank |= {"issuer": "Banco", "issuer_is_eligible": True}
    short = bank | {"valid_until": "2029-01-30"}
    assert refusal(analyst, deposits, short, 422) == "validity_too_short"
    in_bank = f"/guarantee-deposits/{analyst.ok('POST', deposits, bank)['deposits'][1]['id']}"
    assert states() == ["due", "due", "paid"]
    assert "&lt;b&gt;A-1" in console.html(f"/guarantees/providers/{p}")
    assert at_once(analyst, f"{in_cash}/release") == [200, 409, 409, 409]

    # B drew 2.7 of its 3 MW: 0.3 * 20,000 * 1.2. Late readings bring its mean to 3.15 MW.
    settle(["2027-02"], "2027-03-12", "2027-04-05")
    assert (cover(p)[0], cover(q)) == ("covered", ("awaited", "7200.00", "2027-04-19"))
    world.day = date(2027, 2, 9)
    world.meter(b, [900] * 4)
    settle([f"2027-{month:02}" for month in range(3, 13)], "2028-01-10", "2028-02-01")
    assert [call["amount_eur"] for call in account(q)["calls"]] == ["7200.00", "0.00"]
    assert server.sql("SELECT units FROM cleared_units") == [([world.code("B")],)]

    for month in analyst.items("/payments", provider=p):  # or its pay would be set off
        analyst.ok("POST", f"/payments/{month['number']}/pay")

    # The year bills the penalty. Unpaid, it is taken from the bank guarantee.
    accept = {"accept_provisional_availability": True, "reason": "No more readings"}
    settle(["2027"], "2028-02-02", "2028-02-08", **accept)
    (penalty,) = analyst.items("/payments", period="2027")
    execute = f"/payments/{penalty['number']}/execute"
    assert (penalty["payment_on"], refusal(analyst, execute)) == ("2028-02-10", "not_overdue")
    assert refusal(analyst, f"{in_bank}/release") == "guarantee_needed"
    analyst.ok("POST", f"{in_bank}/demand-replacement", doubt)
    go_to(world, "2028-02-11")
    assert reported() == [(p, 0, 4000)]
    assert "Execute" in console.text("/guarantees/payments")
    assert at_once(analyst, execute) == [200, 409, 409, 409]
    assert cover(p) == ("not_required", "0.00", None)
    ledger = analyst.items("/guarantee-movements", provider=p)
    assert [fields(each, "kind", "amount_eur", "due_on") for each in ledger] == [
        ("deposit", "1000.00", None),
        ("deposit", "4000.00", None),
        ("release", "1000.00", "2027-03-18"),
        ("replacement_demand", "0.00", "2028-02-22"),
        ("execution", "4000.00", "2028-02-15"),
    ]
    assert penalty["number"] in console.text("/guarantees/movements")
    assert len(world.api.items("/audit", action="guarantee.execution")) == 1
    with pytest.raises(asyncpg.RaiseError, match="append-only"):
        server.sql("DELETE FROM guarantee_movements")


def test_qualification_decides_what_becomes_of_prior_guarantees(server):
    world = World(server, date(2029, 9, 14))
    p, q = world.provider, world.add_provider("Q")
    analyst, operator = server.as_role("analyst"), server.as_role("operator")
    holder, rival = (server.as_role("provider", provider=code) for code in (p, q))
    console = Reader.of(server, "admin", language="es")
    for name in "ABCD":
        world.plant(name, unit=awarded(p, 2030, 2031))
    of_a, of_b, of_c = (f"/units/{world.code(name)}/qualification" for name in "ABC")

    def demand(name, year=2030):
        terms = {"auction_on": "2029-09-10", "eur_per_mw": "5000"}
        return {"unit": world.code(name), "year": year} | terms

    def require(name, year=2030):
        return (
            f"/prior-guarantees/{analyst.ok('POST', '/prior-guarantees', demand(name, year))['id']}"
        )

    def state(path):
        return fields(analyst.read(path), "status", "held_eur")

    a, b, c, d = map(require, "ABCD")
    a_next, c_next, d_next = (require(name, 2031) for name in "ACD")
    assert fields(holder.read(a), "amount_eur", "due_on") == ("10000.00", "2029-11-09")
    rival.refused(404, "GET", a)
    assert refusal(analyst, "/prior-guarantees", demand("A")) == "already_required"
    second = demand("A") | {"auction_on": "2029-09-11"}
    assert refusal(analyst, "/prior-guarantees", second) == "too_much_power"
    assert refusal(analyst, "/prior-guarantees", demand("A", 2032), 422) == "no_award_to_cover"
    assert refusal(analyst, f"{a}/release") == "nothing_held"

    # A asks, and is checked. Its guarantees are wanting, whatever the operator ticks.
    assert refusal(holder, of_a, status=404, method="GET") == "unknown_qualification"
    rival.refused(404, "POST", f"{of_a}/request")
    asked = holder.ok("POST", f"{of_a}/request")
    assert (asked["request_by"], rival.items("/qualifications")) == ("2029-12-05", [])
    assert refusal(holder, f"{of_a}/request") == "already_requested"
    tick = {"met": True, "evidence": "Certificate 7"}
    holder.refused(403, "PUT", f"{of_a}/requirements/1", tick)
    assert refusal(operator, f"{of_a}/requirements/12", tick, 422, "PUT") == "not_for_ticking"
    for number in (1, 3, 4, 5, 6, 8, 9, 10, 11, 13, 16):
        operator.ok("PUT", f"{of_a}/requirements/{number}", tick)
    assert operator.refused(409, "POST", f"{of_a}/grant")["requirements"] == [13]
    assert "garantías sin depositar" in console.text(f"/guarantees/qualification/{world.code('A')}")

    go_to(world, "2029-11-10")
    receipt = {"amount_eur": "10000", "reference": "CGD-1"}
    assert (state(a)[0], refusal(analyst, f"{a}/deposit", receipt)) == (
        "overdue",
        "deposit_too_late",
    )
    receipt |= {"deposited_on": "2029-11-09"}
    assert refusal(analyst, f"{a}/deposit", receipt | {"amount_eur": "9999"}, 422) == "wrong_amount"
    for path in (a, a_next, b, c, c_next, d):
        analyst.ok("POST", f"{path}/deposit", receipt)
    assert refusal(analyst, f"{a}/deposit", receipt) == "already_recorded"
    assert refusal(analyst, f"{a}/cancel", {"reason": "Mistyped"}) == "already_recorded"
    assert analyst.ok("POST", f"{d_next}/cancel", {"reason": "Mistyped"})["status"] == "cancelled"
    assert operator.ok("POST", f"{of_a}/grant")["status"] == "qualified"
    assert refusal(operator, f"{of_a}/refuse", {"reason": "No"}) == "qualification_decided"
    assert refusal(holder, f"{of_a}/request") == "qualification_decided"
    assert refusal(analyst, f"{a}/release") == "movement_not_due"

    # D passes to Q, and its guarantee waits for Q's.
    sold = awarded(q, 2030, 2031) | {"valid_from": "2029-12-01T00:00+01:00"}
    world.api.ok("PUT", f"/units/{world.code('D')}", world.unit_body(**sold))
    assert refusal(analyst, f"{d}/receivers", {"provider": p}, 422) == "same_receiver"
    new = analyst.ok("POST", f"{d}/receivers", {"provider": q})
    assert analyst.refused(409, "POST", f"{d}/release")["ground"] == "awaits_receiver"
    analyst.ok("POST", f"/prior-guarantees/{new['id']}/deposit", receipt)
    assert analyst.ok("POST", f"{d}/release")["status"] == "released"

    # B fails a requirement, and C never asks. An operator confirms that C withdraws.
    holder.ok("POST", f"{of_b}/request")
    operator.ok("PUT", f"{of_b}/requirements/4", {"met": False, "evidence": "600 g"})
    operator.ok("POST", f"{of_b}/refuse", {"reason": "Emissions"})
    operator.ok("POST", f"{of_c}/open")
    assert refusal(operator, f"{of_c}/grant") == "qualification_not_requested"
    go_to(world, "2029-12-06")
    assert holder.refused(409, "POST", f"{of_c}/request")["deadline"] == "2029-12-05"

    def to_confirm():
        found = operator.items("/qualifications", withdrawal_to_confirm=True)
        return [each["deemed_withdrawal"] for each in found]

    assert to_confirm() == ["requirement_failed", "deadline_missed"]
    assert "Desistimiento por confirmar" in console.text("/guarantees/qualification")
    assert refusal(analyst, f"{c}/execute") == "movement_not_due"
    withdraw(operator, world.code("C"), "Never asked")
    assert to_confirm() == ["requirement_failed"]
    assert at_once(analyst, f"{c}/execute") == [200, 409, 409, 409]
    analyst.ok("POST", f"{c_next}/execute")

    go_to(world, "2030-01-01")
    due = analyst.items("/prior-guarantees", provider=p, movement_due=True)
    assert [each["outcome"]["kind"] for each in due] == ["release", "forfeiture"]
    assert "Incautar" in console.text("/guarantees/prior")
    assert refusal(analyst, f"{b}/release") == "movement_not_due"
    analyst.ok("POST", f"{a}/release")
    analyst.ok("POST", f"{b}/forfeit")
    assert [state(path) for path in (a, a_next, b, c_next)] == [
        ("released", "0.00"),
        ("deposited", "10000.00"),
        ("forfeited", "0.00"),
        ("executed", "0.00"),
    ]
    assert "Sin habilitación al inicio del año" in console.text("/guarantees/movements")
    lapsed = {"permits_lapsed": True}
    assert refusal(analyst, f"{a_next}/execute", lapsed, 422) == "reason_missing"
    analyst.ok("POST", f"{a_next}/execute", lapsed | {"reason": "Access permit lapsed"})
    assert state(a_next) == ("executed", "0.00")
