"""Qualification and its prior guarantees, through the public interface and the console.

The clock only moves forward, so each fixture takes a story one step on from the one before it.
"""

from datetime import date

import pytest

from tests.settlement.test_guarantees import at_once, awarded, fields, go_to, refusal
from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.standing import withdraw
from tests.support.world import World


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("prior") / "data") as server:
        yield server
        assert "Traceback" not in server.log.read_text()


class Entrants:
    """P's units A to D have awards for 2030 and 2031, and each must give prior guarantees."""

    def __init__(self, server):
        self.world = world = World(server, date(2029, 9, 14))
        self.p, self.q = world.provider, world.add_provider("Q")
        self.analyst, self.operator = server.as_role("analyst"), server.as_role("operator")
        self.holder, self.rival = (server.as_role("provider", provider=x) for x in (self.p, self.q))
        self.console = Reader.of(server, "admin", language="es")
        for name in "ABCD":
            world.plant(name, unit=awarded(self.p, 2030, 2031))
        self.of_a, self.of_b, self.of_c = (f"/units/{world.code(x)}/qualification" for x in "ABC")
        self.a, self.b, self.c, self.d = map(self.require, "ABCD")
        self.a_next, self.c_next, self.d_next = (self.require(name, 2031) for name in "ACD")

    def demand(self, name, year=2030):
        terms = {"auction_on": "2029-09-10", "eur_per_mw": "5000"}
        return {"unit": self.world.code(name), "year": year} | terms

    def require(self, name, year=2030):
        required = self.analyst.ok("POST", "/prior-guarantees", self.demand(name, year))
        return f"/prior-guarantees/{required['id']}"

    def state(self, path):
        return fields(self.analyst.read(path), "status", "held_eur")

    def to_confirm(self):
        found = self.operator.items("/qualifications", withdrawal_to_confirm=True)
        return [each["deemed_withdrawal"] for each in found]


TICK = {"met": True, "evidence": "Certificate 7"}
UNDATED = {"amount_eur": "10000", "reference": "CGD-1"}
RECEIPT = UNDATED | {"deposited_on": "2029-11-09"}


@pytest.fixture(scope="module")
def story(server):
    return Entrants(server)


def test_a_prior_guarantee_is_required_once_for_the_power_awarded(story):
    analyst, path = story.analyst, "/prior-guarantees"
    assert fields(story.holder.read(story.a), "amount_eur", "due_on") == ("10000.00", "2029-11-09")
    story.rival.refused(404, "GET", story.a)
    assert refusal(analyst, path, story.demand("A")) == "already_required"
    second = story.demand("A") | {"auction_on": "2029-09-11"}
    assert refusal(analyst, path, second) == "too_much_power"
    assert refusal(analyst, path, story.demand("A", 2032), 422) == "no_award_to_cover"
    assert refusal(analyst, f"{story.a}/release") == "nothing_held"


def test_a_unit_has_no_qualification_until_its_own_holder_asks(story):
    assert refusal(story.holder, story.of_a, status=404, method="GET") == "unknown_qualification"
    story.rival.refused(404, "POST", f"{story.of_a}/request")


@pytest.fixture(scope="module")
def asked(story):
    """A asks to be qualified, and an operator ticks all that can be ticked."""
    asked = story.holder.ok("POST", f"{story.of_a}/request")
    for number in (1, 3, 4, 5, 6, 8, 9, 10, 11, 13, 16):
        story.operator.ok("PUT", f"{story.of_a}/requirements/{number}", TICK)
    return asked


def test_a_holder_asks_once_and_ticks_nothing(story, asked):
    assert (asked["request_by"], story.rival.items("/qualifications")) == ("2029-12-05", [])
    assert refusal(story.holder, f"{story.of_a}/request") == "already_requested"
    story.holder.refused(403, "PUT", f"{story.of_a}/requirements/1", TICK)


def test_missing_guarantees_bar_qualification_whatever_the_operator_ticks(story, asked):
    operator, page = story.operator, f"/guarantees/qualification/{story.world.code('A')}"
    assert refusal(operator, f"{story.of_a}/requirements/12", TICK, 422, "PUT") == "not_for_ticking"
    assert operator.refused(409, "POST", f"{story.of_a}/grant")["requirements"] == [13]
    assert "garantías sin depositar" in story.console.text(page)


@pytest.fixture(scope="module")
def november(story, asked):
    go_to(story.world, "2029-11-10")


def test_a_deposit_must_be_whole_and_in_time(story, november):
    deposit = f"{story.a}/deposit"
    assert story.state(story.a)[0] == "overdue"
    assert refusal(story.analyst, deposit, UNDATED) == "deposit_too_late"
    assert refusal(story.analyst, deposit, RECEIPT | {"amount_eur": "9999"}, 422) == "wrong_amount"


@pytest.fixture(scope="module")
def deposited(story, november):
    for path in (story.a, story.a_next, story.b, story.c, story.c_next, story.d):
        story.analyst.ok("POST", f"{path}/deposit", RECEIPT)


def test_only_a_guarantee_with_no_deposit_can_be_deposited_or_cancelled(story, deposited):
    analyst, why = story.analyst, {"reason": "Mistyped"}
    assert refusal(analyst, f"{story.a}/deposit", RECEIPT) == "already_recorded"
    assert refusal(analyst, f"{story.a}/cancel", why) == "already_recorded"
    assert analyst.ok("POST", f"{story.d_next}/cancel", why)["status"] == "cancelled"


@pytest.fixture(scope="module")
def granted(story, deposited):
    return story.operator.ok("POST", f"{story.of_a}/grant")


def test_qualification_is_decided_once_and_releases_nothing_yet(story, granted):
    assert granted["status"] == "qualified"
    why = {"reason": "No"}
    assert refusal(story.operator, f"{story.of_a}/refuse", why) == "qualification_decided"
    assert refusal(story.holder, f"{story.of_a}/request") == "qualification_decided"
    assert refusal(story.analyst, f"{story.a}/release") == "movement_not_due"


@pytest.fixture(scope="module")
def handed_over(story, granted):
    """D passes to Q. Gives the answers to releasing P's guarantee before and after Q deposits."""
    world, analyst, d = story.world, story.analyst, story.d
    sold = awarded(story.q, 2030, 2031) | {"valid_from": "2029-12-01T00:00+01:00"}
    world.api.ok("PUT", f"/units/{world.code('D')}", world.unit_body(**sold))
    assert refusal(analyst, f"{d}/receivers", {"provider": story.p}, 422) == "same_receiver"
    new = analyst.ok("POST", f"{d}/receivers", {"provider": story.q})
    before = analyst.refused(409, "POST", f"{d}/release")
    analyst.ok("POST", f"/prior-guarantees/{new['id']}/deposit", RECEIPT)
    return before, analyst.ok("POST", f"{d}/release")


def test_a_givers_guarantee_waits_for_the_receivers(handed_over):
    before, after = handed_over
    assert (before["ground"], after["status"]) == ("awaits_receiver", "released")


@pytest.fixture(scope="module")
def checked(story, handed_over):
    """B fails a requirement, and C has not asked."""
    story.holder.ok("POST", f"{story.of_b}/request")
    story.operator.ok("PUT", f"{story.of_b}/requirements/4", {"met": False, "evidence": "600 g"})
    story.operator.ok("POST", f"{story.of_b}/refuse", {"reason": "Emissions"})
    story.operator.ok("POST", f"{story.of_c}/open")


def test_a_unit_that_has_not_asked_is_not_qualified(story, checked):
    assert refusal(story.operator, f"{story.of_c}/grant") == "qualification_not_requested"


@pytest.fixture(scope="module")
def too_late(story, checked):
    go_to(story.world, "2029-12-06")


def test_a_deemed_withdrawal_waits_for_an_operator(story, too_late):
    assert story.holder.refused(409, "POST", f"{story.of_c}/request")["deadline"] == "2029-12-05"
    assert story.to_confirm() == ["requirement_failed", "deadline_missed"]
    assert "Desistimiento por confirmar" in story.console.text("/guarantees/qualification")
    assert refusal(story.analyst, f"{story.c}/execute") == "movement_not_due"


@pytest.fixture(scope="module")
def withdrawn(story, too_late):
    """An operator confirms that C withdraws. Gives the statuses of executing its guarantee."""
    withdraw(story.operator, story.world.code("C"), "Never asked")
    statuses = at_once(story.analyst, f"{story.c}/execute")
    story.analyst.ok("POST", f"{story.c_next}/execute")
    return statuses


def test_a_confirmed_withdrawal_has_each_years_guarantee_executed_once(story, withdrawn):
    assert story.to_confirm() == ["requirement_failed"]
    assert withdrawn == [200, 409, 409, 409]
    assert story.state(story.c_next) == ("executed", "0.00")
    moved = story.analyst.items("/guarantee-movements", provider=story.p, kind="execution")
    assert [each["unit"] for each in moved] == [story.world.code("C")] * 2


def test_as_the_year_starts_a_guarantee_is_released_or_forfeited(story, withdrawn):
    analyst = story.analyst
    go_to(story.world, "2030-01-01")
    due = analyst.items("/prior-guarantees", provider=story.p, movement_due=True)
    assert [each["outcome"]["kind"] for each in due] == ["release", "forfeiture"]
    assert "Incautar" in story.console.text("/guarantees/prior")
    assert refusal(analyst, f"{story.b}/release") == "movement_not_due"
    analyst.ok("POST", f"{story.a}/release")
    analyst.ok("POST", f"{story.b}/forfeit")
    assert [story.state(path) for path in (story.a, story.a_next, story.b)] == [
        ("released", "0.00"),
        ("deposited", "10000.00"),
        ("forfeited", "0.00"),
    ]
    assert "Sin habilitación al inicio del año" in story.console.text("/guarantees/movements")


def test_lapsed_permits_execute_a_guarantee_given_a_reason(story, granted):
    lapsed, execute = {"permits_lapsed": True}, f"{story.a_next}/execute"
    assert refusal(story.analyst, execute, lapsed, 422) == "reason_missing"
    story.analyst.ok("POST", execute, lapsed | {"reason": "Access permit lapsed"})
    assert story.state(story.a_next) == ("executed", "0.00")
