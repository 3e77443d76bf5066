"""Payment guarantees and payments, through the public interface and the console.

The clock only moves forward, so each fixture takes a story one step on from the one before it.
"""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import asyncpg
import pytest

from tests.settlement.test_claims_and_pages import columns, workbook
from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.world import World


@pytest.fixture(scope="module")
def server(tmp_path_factory):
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


class Payers:
    """P's unit A fails an order. Q, of P's group, has a unit B that is short. R does no wrong."""

    def __init__(self, server):
        self.world = world = World(server)
        self.analyst, self.console = server.as_role("analyst"), Reader.of(server, "analyst")
        self.p, self.q, r = world.provider, world.add_provider("Q"), world.add_provider("R")
        self.deposits = f"/providers/{self.p}/guarantee-deposits"
        february = {"start": "2027-02-09T18:00+01:00", "end": "2027-02-09T19:00+01:00"}
        stress = {"periods": [world.span("18:00", "19:00"), february]}
        world.api.ok("PUT", "/stress-hours/2027", stress)
        a = world.plant("A", unit=awarded(self.p, 2027, 2027))
        self.site_b = world.plant("B", unit=awarded(self.q, 2027, 2027, 3000))
        world.plant("C", unit=awarded(r, 2027, 2027))
        for code in (self.p, self.q):
            self.analyst.ok("PUT", f"/providers/{code}/group", {"group": "G"})
        order = world.order("A")
        world.clock("19:00")
        world.meter(a, [1250] * 4)
        world.meter(self.site_b, [675] * 4)
        world.verification(order, verdict="failed", final=True)

    def settle(self, periods, advance_on, close_on, **body):
        for step, day, given in (("advance", advance_on, None), ("close", close_on, body)):
            go_to(self.world, day)
            for period in periods:
                self.analyst.ok("POST", f"/settlements/{period}/{step}", given)

    def account(self, code):
        return self.analyst.read(f"/providers/{code}/payment-guarantee")

    def cover(self, code):
        return fields(self.account(code), "status", "required_eur", "due_on")

    def states(self):
        return [each["status"] for each in self.analyst.items("/payments", period="2027-01")]

    def reported(self):
        sheet = workbook(self.analyst, "ministry-report", period="2027-02")["Garantías e impagos"]
        return columns(sheet, "Proveedor", "Garantía sin depositar en plazo", "Impagado")

    def deposit(self, body):
        *_, latest = self.analyst.ok("POST", self.deposits, body)["deposits"]
        return f"/guarantee-deposits/{latest['id']}"


CASH = {"form": "cash", "amount_eur": "1000", "reference": "T-1"}
BANK = {"form": "bank_guarantee", "amount_eur": "4000", "reference": "<b>A-1"}
BANK |= {"valid_until": "2029-01-31"}
ELIGIBLE = {"issuer": "Banco", "issuer_is_eligible": True}
DOUBT = {"reason": "Downgraded"}


@pytest.fixture(scope="module")
def payers(server):
    """January is closed."""
    payers = Payers(server)
    payers.settle(["2027-01"], "2027-02-10", "2027-02-24")
    return payers


def test_a_failure_requires_a_guarantee_and_one_month_of_shortfall_does_not(payers):
    assert payers.cover(payers.p) == ("awaited", "4000.00", "2027-03-10")
    assert payers.cover(payers.q)[0] == "not_required"


def test_nothing_is_blocked_on_the_day_of_the_deadline(payers):
    go_to(payers.world, "2027-03-10")
    assert (payers.states(), payers.reported()) == (["due", "due", "due"], [])


@pytest.fixture(scope="module")
def overdue(payers):
    """The deadline has passed. Gives the paths of January's payments to P, Q and R."""
    go_to(payers.world, "2027-03-11")
    return [f"/payments/{each['number']}" for each in payers.analyst.items("/payments")]


def test_a_missing_guarantee_blocks_the_pay_of_its_whole_group(payers, overdue):
    p = payers.p
    assert (payers.states(), payers.reported()) == (["blocked", "blocked", "due"], [(p, 4000, 0)])
    problem = payers.analyst.refused(409, "POST", f"{overdue[1]}/pay")
    assert problem["code"] == "payment_blocked"
    assert f"{p} lacks 4000.00 euros, due by 2027-03-10" in problem["detail"]
    assert f"{p} lacks 4,000.00" in payers.console.text("/guarantees/payments")
    assert "Blocked" in payers.console.text("/guarantees")


def test_a_provider_sees_its_own_block_and_nothing_of_its_cause(server, payers, overdue):
    sister, (of_p, of_q, _) = server.as_role("provider", provider=payers.q), overdue
    (own,) = sister.items("/payments")
    assert own["status"] == "blocked"
    assert payers.p not in str([own, sister.items("/payment-guarantees")])
    sister.refused(404, "GET", of_p)
    sister.refused(404, "GET", f"/providers/{payers.p}/payment-guarantee")
    sister.refused(403, "POST", f"{of_q}/pay")


def test_a_payment_is_recorded_once_and_on_a_possible_day(payers, overdue):
    analyst, of_r = payers.analyst, overdue[2]
    assert refusal(analyst, f"{of_r}/pay", {"paid_on": "2027-03-12"}, 422) == "day_in_future"
    assert refusal(analyst, f"{of_r}/pay", {"paid_on": "2027-02-23"}, 422) == "paid_before_issue"
    assert refusal(analyst, f"{of_r}/execute") == "not_a_debt"
    assert at_once(analyst, f"{of_r}/pay") == [200, 409, 409, 409]
    assert payers.states()[2] == "paid"


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (CASH | {"amount_eur": "0.001"}, "invalid_request"),
        (CASH | {"valid_until": "2029-01-31"}, "cash_never_expires"),
        (BANK, "issuer_not_eligible"),
        (BANK | ELIGIBLE | {"valid_until": "2029-01-30"}, "validity_too_short"),
    ],
)
def test_a_deposit_that_would_not_serve_is_refused(payers, body, code):
    assert refusal(payers.analyst, payers.deposits, body, 422) == code


@pytest.fixture(scope="module")
def in_cash(payers, overdue):
    return payers.deposit(CASH)


def test_cash_that_covers_a_part_is_kept_and_frees_no_pay(payers, in_cash):
    analyst = payers.analyst
    assert refusal(analyst, payers.deposits, CASH) == "already_recorded"
    assert refusal(analyst, f"{in_cash}/release") == "guarantee_needed"
    assert refusal(analyst, f"{in_cash}/demand-replacement", DOUBT) == "not_bank_guarantee"
    assert payers.states()[:2] == ["blocked", "blocked"]


@pytest.fixture(scope="module")
def in_bank(payers, in_cash):
    return payers.deposit(BANK | ELIGIBLE)


def test_a_bank_guarantee_that_covers_it_all_frees_the_pay(payers, in_bank):
    assert payers.states()[:2] == ["due", "due"]
    assert "&lt;b&gt;A-1" in payers.console.html(f"/guarantees/providers/{payers.p}")


@pytest.fixture(scope="module")
def releases(payers, in_cash, in_bank):
    return at_once(payers.analyst, f"{in_cash}/release")


def test_cash_that_is_no_longer_needed_is_released_once(releases):
    assert releases == [200, 409, 409, 409]


@pytest.fixture(scope="module")
def february(payers, releases):
    payers.settle(["2027-02"], "2027-03-12", "2027-04-05")


def test_a_second_month_of_stress_hours_lets_a_shortfall_require_a_guarantee(payers, february):
    # B drew 2.7 of its 3 MW: 0.3 * 20,000 * 1.2.
    assert payers.cover(payers.p)[0] == "covered"
    assert payers.cover(payers.q) == ("awaited", "7200.00", "2027-04-19")


@pytest.fixture(scope="module")
def december(payers, february):
    """Late readings bring B's mean to 3.15 MW, and then every month is closed."""
    payers.world.day = date(2027, 2, 9)
    payers.world.meter(payers.site_b, [900] * 4)
    payers.settle([f"2027-{month:02}" for month in range(3, 13)], "2028-01-10", "2028-02-01")


def test_late_readings_lift_the_requirement_and_clear_the_unit(server, payers, december):
    assert [call["amount_eur"] for call in payers.account(payers.q)["calls"]] == ["7200.00", "0.00"]
    assert server.sql("SELECT units FROM cleared_units") == [([payers.world.code("B")],)]


@pytest.fixture(scope="module")
def penalty(payers, december):
    """The year bills A's failure."""
    analyst = payers.analyst
    for month in analyst.items("/payments", provider=payers.p):  # or its pay would be set off
        analyst.ok("POST", f"/payments/{month['number']}/pay")
    accept = {"accept_provisional_availability": True, "reason": "No more readings"}
    payers.settle(["2027"], "2028-02-02", "2028-02-08", **accept)
    (penalty,) = analyst.items("/payments", period="2027")
    return penalty


def test_a_guarantee_is_neither_executed_nor_released_while_a_penalty_may_be_paid(
    payers, penalty, in_bank
):
    assert penalty["payment_on"] == "2028-02-10"
    assert refusal(payers.analyst, f"/payments/{penalty['number']}/execute") == "not_overdue"
    assert refusal(payers.analyst, f"{in_bank}/release") == "guarantee_needed"


@pytest.fixture(scope="module")
def unpaid(payers, penalty, in_bank):
    payers.analyst.ok("POST", f"{in_bank}/demand-replacement", DOUBT)
    go_to(payers.world, "2028-02-11")


def test_an_unpaid_penalty_is_reported_and_offered_for_execution(payers, unpaid):
    assert payers.reported() == [(payers.p, 0, 4000)]
    assert "Execute" in payers.console.text("/guarantees/payments")


@pytest.fixture(scope="module")
def executions(payers, penalty, unpaid):
    return at_once(payers.analyst, f"/payments/{penalty['number']}/execute")


def test_an_unpaid_penalty_is_taken_from_the_guarantee_once(payers, executions):
    assert executions == [200, 409, 409, 409]
    assert payers.cover(payers.p) == ("not_required", "0.00", None)
    assert len(payers.world.api.items("/audit", action="guarantee.execution")) == 1


def test_the_ledger_keeps_every_movement_for_good(server, payers, penalty, executions):
    ledger = payers.analyst.items("/guarantee-movements", provider=payers.p)
    assert [fields(each, "kind", "amount_eur", "due_on") for each in ledger] == [
        ("deposit", "1000.00", None),
        ("deposit", "4000.00", None),
        ("release", "1000.00", "2027-03-18"),
        ("replacement_demand", "0.00", "2028-02-22"),
        ("execution", "4000.00", "2028-02-15"),
    ]
    assert penalty["number"] in payers.console.text("/guarantees/movements")
    with pytest.raises(asyncpg.RaiseError, match="append-only"):
        server.sql("DELETE FROM guarantee_movements")
