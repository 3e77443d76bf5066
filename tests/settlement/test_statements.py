"""One month's life, through the public interface: draft, advance, close and resettlement."""

from concurrent.futures import ThreadPoolExecutor

import asyncpg
import pytest

from tests.support.world import instant

JANUARY = "/settlements/2027-01"


def amounts(lines):
    return [(line["unit"][-1], line["concept"], line["amount_eur"]) for line in lines]


def for_the_year(firm_kw=2000, **more):
    award = {"firm_kw": firm_kw, "price_eur_per_mw_year": "20000"}
    award |= {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}
    return {"awards": [award], "valid_to": None} | more


def test_a_month_is_billed_once_and_corrected_by_difference(own_world):
    world, api = own_world, own_world.api
    rival = world.add_provider("R")
    site = world.plant("A", unit=for_the_year())
    world.plant("B", unit=for_the_year(3000, provider=rival))
    analyst = world.server.as_role("analyst")
    provider = world.server.as_role("provider", provider=world.provider)
    order = world.order("A")
    world.clock("19:00")

    def set_clock(now):
        api.ok("POST", "/sandbox/clock", {"now": now})

    def refusal(step, body=None):
        problem = analyst.refused(409, "POST", f"{JANUARY}/{step}", body)
        return problem["code"], problem["detail"]

    # A provisional failure is exposure, and a final one is accrued.
    world.meter(site, [1250] * 4, quality="estimated")
    world.verification(order, verdict="failed", final=False)
    draft = analyst.read(JANUARY)
    assert (draft["status"], draft["version"], draft["total_eur"]) == ("draft", 0, "8333.33")
    assert amounts(draft["lines"]) == [("A", "DCSCAP", "3333.33"), ("B", "DCSCAP", "5000.00")]
    assert (draft["accrued"], amounts(draft["exposure"])) == ([], [("A", "OPINCSCAP2", "-4000.00")])
    world.meter(site, [1250] * 4)
    world.verification(order, final=True)
    draft = analyst.read(JANUARY)
    assert (draft["accrued"][0]["orders"], draft["exposure"]) == ([order], [])

    # Each step waits for its time and for the one before.
    assert refusal("advance")[0] == "period_not_ended"
    set_clock("2027-02-10T09:00+01:00")
    code, detail = refusal("close")
    assert (code, "2027-02-19T15:00" in detail) == ("no_advance", True)
    assert refusal("resettlements")[0] == "not_closed"
    assert refusal("advance", {"digest": "stale"})[0] == "statement_changed"
    provider.refused(403, "POST", f"{JANUARY}/advance")
    analyst.ok("POST", f"{JANUARY}/advance", {"dry_run": True})
    assert analyst.read(f"{JANUARY}/standing")["versions"] == []
    assert [analyst.ok("POST", f"{JANUARY}/advance")["version"] for _ in range(2)] == [1, 1]
    set_clock("2027-02-24T14:59:59+01:00")
    code, detail = refusal("close")
    assert (code, "2027-02-24T15:00" in detail) == ("claims_open", True)
    assert api.items("/invoices") == []

    # Eight analysts close it at once.
    set_clock("2027-02-24T15:00+01:00")
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: analyst.ok("POST", f"{JANUARY}/close"), range(8)))
    assert {(answer["status"], answer["version"]) for answer in answers} == {("closed", 2)}
    closed = analyst.read(JANUARY)
    assert instant(closed["deadlines"]["close_by"]) == instant("2027-02-26T15:00+01:00")
    assert refusal("advance")[0] == "already_closed"
    assert refusal("resettlements")[0] == "nothing_to_resettle"
    with pytest.raises(asyncpg.RaiseError, match="append-only"):
        world.server.sql("UPDATE statement_lines SET amount_eur = 0")

    # The award turns out to have been 1,500 kW all along: 2,500.00 a month.
    corrected = for_the_year(1500, valid_from="2027-01-01T00:00+01:00")
    api.ok("PUT", f"/units/{world.code('A')}", world.unit_body(**corrected))
    (line,) = analyst.ok("POST", f"{JANUARY}/resettlements", {"reason": "Award mistyped"})["lines"]
    assert (line["amount_eur"], line["inputs"]["billed_eur"]) == ("-833.33", "3333.33")
    assert analyst.read(JANUARY) == closed
    assert analyst.read(JANUARY, version=0)["total_eur"] == "7500.00"
    net = analyst.read(f"{JANUARY}/net")
    assert amounts(net["lines"]) == [("A", "DCSCAP", "2500.00"), ("B", "DCSCAP", "5000.00")]
    assert analyst.read(f"{JANUARY}/standing")["billed_eur"] == net["total_eur"] == "7500.00"
    own_nif, rivals_nif = (provider["tax_id"] for provider in api.items("/providers"))
    first, rivals = (f"RLV-A-{nif}-2027-000001" for nif in (own_nif, rivals_nif))
    assert [
        (i["number"], i["corrects"], i["total_eur"], i["payment_on"])
        for i in api.items("/invoices")
    ] == [
        (first, None, "3333.33", "2027-02-26"),
        (rivals, None, "5000.00", "2027-02-26"),
        (f"RLV-R-{own_nif}-2027-000001", first, "-833.33", "2027-02-26"),
    ]

    # A provider sees only its own.
    own = provider.read(JANUARY)
    assert (own["total_eur"], rival in str(own)) == ("3333.33", False)
    assert provider.read(f"{JANUARY}/standing")["versions"][1]["total_eur"] == "3333.33"
    assert amounts(provider.read(f"/invoices/{first}")["lines"]) == amounts(own["lines"])
    provider.refused(404, "GET", f"/invoices/{rivals}")
    assert provider.read(f"{JANUARY}/net")["total_eur"] == "2500.00"


def test_the_operator_adds_up_to_two_days_off(sandbox):
    api = sandbox.admin

    def advance_by():
        return api.read("/settlements/2031-01/standing")["deadlines"]["advance_by"][:10]

    assert advance_by() == "2031-02-21"  # three whole weeks, from Monday the 3rd
    days = ["2031-02-03", "2031-02-04"]
    api.refused(422, "PUT", "/working-days/2031", {"added": [*days, "2031-02-05"]})
    api.refused(422, "PUT", "/working-days/2031", {"added": ["2032-02-05"]})
    assert api.ok("PUT", "/working-days/2031", {"added": days})["added"] == days
    assert advance_by() == "2031-02-25"
    assert api.refused(422, "GET", "/settlements/2031-13")["code"] == "invalid_period"
