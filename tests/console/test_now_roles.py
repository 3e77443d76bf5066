"""What Now tells each role that waits for it."""

import html
import re
from functools import cache

from dashboards.console.pages.now import PLACES
from dashboards.console.wording import Wording
from gateway.monitoring.to_dos import ToDo
from tests.support.billing import Billing
from tests.support.browser import Reader
from tests.support.server import Server, eventually


def kinds(reader):
    """The kinds of row, once all are known. Each row's link must open."""
    page = eventually(lambda: "Still checking" not in (found := reader.html("/")) and found)
    for link in set(re.findall(r'class="button small" href="(.*?)"', page)):
        assert reader.get(html.unescape(link), follow_redirects=True).status_code == 200, link
    return set(re.findall(r'<li class="[^"]*" data-kind="(\w+)"', page)) - {"sites_unwell"}


def test_each_role_is_told_what_waits_for_it(tmp_path):
    with Server(tmp_path / "data") as server:
        world = Billing(server, months=(1,))
        receiver = world.add_provider("Q")
        world.enrol("A")
        world.enrol("B")

        @cache
        def reader(role, provider, _day):  # a session lasts some hours
            return Reader.of(server, role, provider)

        def seen(role, provider=None):
            return kinds(reader(role, provider, world.day))

        assert seen("admin") == set()
        assert "All quiet" in Reader.of(server, "analyst").region("attention")

        own = server.as_role("provider", provider=world.provider)
        asked = own.ok("POST", "/transfers", {"unit": world.code("B"), "to_provider": receiver})
        own.ok("PUT", f"/sites/{world.sites['B']}", world.site_body("B", 7000))
        assert (seen("provider", receiver), seen("operator")) == ({"to_agree"}, {"not_agreed"})
        assert (seen("provider", world.provider), seen("metering")) == (set(), {"to_confirm"})
        world.api.ok("POST", f"/transfers/{asked['id']}/agree")
        assert (seen("provider", receiver), seen("operator")) == (set(), {"to_approve"})

        world.api.ok("POST", "/sites/confirm", {"unit": world.code("B")})
        world.evening(1, "A")
        world.go("2027-02-20")
        late = "Advance due January 2027 The period has ended, and has no advance. Overdue since"
        assert late in Reader.of(server, "analyst").region("attention")
        world.analyst.ok("POST", "/settlements/2027-01/advance")
        own.ok("POST", "/settlements/2027-01/claims", {"text": "Too little"})
        assert (seen("analyst"), seen("auditor")) == ({"claims"}, {"claims", "to_approve"})

        world.go("2027-02-27")
        assert seen("analyst") == {"claims", "to_close"}
        (claim,) = world.api.items("/claims")
        answer = {"outcome": "rejected", "reason": "It is right"}
        world.analyst.ok("POST", f"/claims/{claim['id']}/answer", answer)
        world.analyst.ok("POST", "/settlements/2027-01/close")
        assert seen("provider", world.provider) == {"guarantee_due"}
        world.go("2027-03-20")
        assert seen("provider", world.provider) == {"pay_blocked"}
        assert (seen("provider", receiver), "pay_blocked" in seen("analyst")) == (set(), True)
        world.deposit(world.account()["missing_eur"])
        assert (seen("provider", world.provider), "unpaid" in seen("analyst")) == (set(), True)

        # An aggregation for 2029 must name its sites by the first day of 2028.
        world.go("2027-11-20")
        years = {"start": "2029-01-01T00:00+01:00", "end": "2030-01-01T00:00+01:00"}
        award = world.awards(1000)[0] | years | {"auction_kind": "main"}
        entrant = {"provider": receiver, "awards": [award], "valid_to": None}
        world.aggregation("G", [900] * 2, unit=entrant)
        code, new = world.code("G"), server.as_role("provider", provider=receiver)
        terms = {"unit": code, "year": 2029, "auction_on": "2027-11-10", "eur_per_mw": "5000"}
        world.analyst.ok("POST", "/prior-guarantees", terms)
        case = {"unit": code, "cause": "hidden_unavailability", "reason": "It hid an outage"}
        world.api.ok("POST", "/offences", case)
        assert seen("provider", receiver) == {"site_list_due", "prior_due", "offence"}

        # It deposits nothing, and so is deemed to withdraw. A unit with no such debt is not.
        world.plant("H", 1000, unit=entrant | {"provider": world.provider})
        world.api.ok("POST", f"/units/{code}/qualification/open", {})
        world.go("2028-11-20")
        assert "qualification_due" in seen("provider", receiver)
        new.ok("POST", f"/units/{code}/qualification/request", {})
        own.ok("POST", f"/units/{world.code('H')}/qualification/request", {})
        assert seen("operator") == {"offence", "deemed_withdrawn", "to_qualify"}


def test_a_relay_trip_and_an_outage_wait_for_an_operator(world):
    site, code = world.contract("A"), world.code("A")
    world.clock("13:10")
    world.api.ok("POST", "/telemetry", world.readings(9000, "13:00", "13:10", site=site))
    body = {"start": world.at("13:00"), "frequency_hz": 48.9, "contracts": [code]}
    event = world.api.ok("POST", "/relay-events", body)
    outage = world.span("20:00", "21:00") | {"reason": "A flood", "claim": "force_majeure"}
    world.api.ok("POST", f"/units/{code}/unavailabilities", outage)
    own = Reader.of(world.server, "provider", world.provider)
    assert {"relay_trips", "outage_claim"} <= kinds(Reader.of(world.server))
    assert kinds(own) == {"relay_trips"}

    decision = {"verdict": "failed", "reason": "It did not trip"}
    world.api.ok("POST", f"/relay-events/{event['id']}/trips/{code}/decision", decision)
    assert kinds(own) == set()


def test_an_old_claim_of_a_retired_unit_can_be_decided_from_its_page(world):
    since = {"valid_from": "2026-11-01T00:00+01:00"}
    world.contract(
        "A", unit=since, site=since, start=since["valid_from"], end="2026-12-01T00:00+01:00"
    )
    path = f"/units/{world.code('A')}"
    outage = {"start": "2026-11-02T08:00+01:00", "end": "2026-11-02T09:00+01:00"}
    outage |= {"reason": "A flood", "claim": "force_majeure", "earlier_year": True}
    claim = world.api.ok("POST", f"{path}/unavailabilities", outage)
    world.clock("24:00")
    operator = Reader.of(world.server)
    assert "outage_claim" in kinds(operator)
    assert "It was retired on" in operator.text(path)
    assert f"POST {path}/unavailabilities/{claim['id']}/decision" in operator.html(path)


def test_a_verdict_waits_for_the_metering_staff(world):
    site = world.plant("A")
    order = world.order("A")
    world.clock("19:00")
    world.api.ok("POST", "/telemetry", world.readings(3000, site=site))
    world.verification(order, verdict="passed", waiting_for=["fiscal_readings"])
    assert "readings_awaited" in kinds(Reader.of(world.server, "metering"))


def test_every_kind_of_to_do_has_a_name_and_a_place():
    assert set(PLACES) == set(Wording("es").words("to_do")) == set(ToDo)
