"""The past of a calendar stands, and an unavailability is true and of its declarer's own time.

Each test takes the next year of one sandbox. A unit has 2 MW at 24,000 EUR/MW-year.
"""

import pytest

from tests.support.browser import Reader
from tests.support.races import at_once
from tests.support.standing import Year, sandbox_of_years
from tests.support.world import instant

WHY = {"reason": "Boiler <b>leak</b>"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with sandbox_of_years(tmp_path_factory.mktemp("outages")) as server:
        yield server


@pytest.fixture
def world(server):
    return Year(server)


def days(world, first, last, hours=("00:00", "00:00")):
    start, end = (world.moment(f"{d}T{h}") for d, h in zip((first, last), hours, strict=True))
    return {"start": start, "end": end}


def evenings(world, *dates):
    return {"periods": [days(world, day, day, ("18:00", "20:00")) for day in dates]}


def thermal(world, *stress_days):
    """A plant whose net power is its firm power, so that each hour out is an hour short."""
    world.api.ok("PUT", f"/stress-hours/{world.year}", evenings(world, *stress_days))
    world.plant("T", programme_kw=None, unit={"kind": "thermal"}, contracted_kw=2000)
    return f"/units/{world.code('T')}/unavailabilities"


def penalties(world):
    lines = world.api.read(f"/settlements/{world.year}")["lines"]
    return [(x["provider"][-1], x["amount_eur"]) for x in lines if x["unit"] == world.code("T")]


def test_elapsed_stress_hours_change_only_with_a_reason(world):
    api, calendar = world.api, f"/stress-hours/{world.year}"
    outages = thermal(world, "01-20", "01-21", "03-01", "03-02")
    world.own.ok("POST", outages, WHY | days(world, "01-20", "01-21"))
    world.go("02-01T12:00")
    autumn = evenings(world, "11-10", "11-11")

    stored = api.ok("PUT", calendar, autumn)
    assert [stored[f"{part}_hours"] for part in ("added", "removed", "kept")] == [4, 4, 4]
    assert (stored["hours"], "give a reason" in stored["warnings"][-1]) == (8, True)
    world.go("12-01T12:00")
    assert penalties(world) == [("P", "-14400.00")]  # 2 of 8 hours: 0.5 MW x 24,000 x 1.2

    diluted = evenings(world, "01-20", "01-21", "02-02", "11-10", "11-11")
    assert api.refused(409, "PUT", calendar, diluted)["code"] == "reason_needed"
    assert api.put(calendar, json=diluted | {"reason": " "}).is_client_error
    csv = "start,end\n" + "\n".join(f"{p['start']},{p['end']}" for p in autumn["periods"])
    asked = {"reason": "REE's correction", "dry_run": True}
    assert api.ok("PUT", calendar, content=csv, params=asked)["removed_hours"] == 4
    assert penalties(world) == [("P", "-14400.00")]

    assert api.ok("PUT", calendar, autumn | {"reason": "REE's correction"})["hours"] == 4
    assert penalties(world) == []
    details = api.items("/audit", subject=f"stress_hours:{world.year}")[-1]["details"]
    assert (details["reason"], len(details["removed"])) == ("REE's correction", 2)
    assert 'name="reason"' in Reader.of(world.server, "admin").html("/uploads", kind="stress_hours")


def test_ordered_and_running_stress_hours_stay_too(world):
    world.plant("A")
    world.order("A", "18:15", "19:15")
    world.clock("15:30")
    calendar = f"/stress-hours/{world.year}"
    kept = world.api.ok("PUT", calendar, {"periods": []})["periods"]
    assert [(instant(p["start"]), instant(p["end"])) for p in kept] == [
        (instant(world.at(start)), instant(world.at(end)))
        for start, end in (("15:00", "16:00"), ("18:00", "20:00"))
    ]
    emptied = world.api.ok("PUT", calendar, {"periods": [], "reason": "Called off"})
    assert (emptied["hours"], "outside stress hours" in emptied["warnings"][-1]) == (0, True)


def test_what_cannot_be_true_of_an_unavailability_is_refused(world):
    own, operator, outages = world.own, world.operator, thermal(world, "01-20")
    tonight = WHY | world.span("18:00", "20:00")
    last_year = {
        name: at.replace(str(world.year), str(world.year - 1)) for name, at in tonight.items()
    }

    def code(api, body, status=422):
        return api.refused(status, "POST", outages, body)["code"]

    for api in (own, operator):
        for kw in (1_500_000, 2001):
            assert code(api, tonight | {"unavailable_kw": kw}) == "unavailability_too_large"
        assert code(api, last_year) == "unavailability_too_old"
    assert code(own, last_year | {"earlier_year": True}, 403) == "forbidden"
    late = WHY | days(world, "01-11", "01-13", ("11:59", "00:00"))
    assert code(own, late) == "unavailability_too_old"
    assert own.items(outages) == []

    own.ok("POST", outages, tonight | {"unavailable_kw": 2000})
    own.ok("POST", outages, WHY | days(world, "01-11", "01-13", ("12:00", "00:00")))
    operator.ok("POST", outages, late)
    operator.ok("POST", outages, last_year | {"earlier_year": True})


def test_a_provider_declares_only_for_the_time_that_it_holds_the_unit(world):
    outages = thermal(world, "01-20", "04-10", "04-11", "04-12")
    buyer_code, buyer = world.other("Q")
    april = WHY | days(world, "04-01", "05-01")
    before_the_sale = world.own.ok("POST", outages, april)
    assert buyer.refused(404, "POST", outages, april)["code"] == "unknown_unit"
    assert "lapses with the transfer" in world.transfer("T", buyer_code)["warnings"][0]

    for period in (april, days(world, "03-31", "04-02")):
        assert (
            world.own.refused(403, "POST", outages, WHY | period)["code"] == "another_holders_time"
        )
    buyer.refused(403, "POST", outages, WHY | days(world, "01-20", "01-21"))
    buyers = buyer.ok("POST", outages, WHY | days(world, "04-12", "04-13"))
    world.own.refused(404, "DELETE", f"{outages}/{buyers['id']}")
    staffs = world.operator.ok("POST", outages, WHY | days(world, "01-25", "04-05"))
    world.own.refused(403, "DELETE", f"{outages}/{staffs['id']}")
    assert [each["id"] for each in world.own.items(outages)] == [
        before_the_sale["id"],
        staffs["id"],
    ]
    assert instant(world.own.items(outages)[0]["lapses_at"]) == instant(world.first(4))

    world.go("05-01T00:00")
    world.own.refused(404, "POST", outages, WHY | days(world, "05-01", "05-02"))
    assert penalties(world) == [("Q", "-14400.00")]  # its own 2 of 8 hours, and not the other 4


def test_an_old_holders_outage_does_not_keep_the_unit_from_orders(world):
    world.api.ok("PUT", f"/stress-hours/{world.year}", evenings(world, "04-10"))
    world.plant("A", programme_kw=None)
    unit = f"/units/{world.code('A')}"
    world.own.ok("POST", f"{unit}/unavailabilities", WHY | days(world, "01-13", "05-01"))
    buyer_code, buyer = world.other("Q")
    world.transfer("A", buyer_code)
    world.go("04-10T12:00")
    (evening,) = evenings(world, "04-10")["periods"]
    buyer.ok("POST", f"{unit}/programmes", {"periods": [evening | {"kw": 5000}]})
    issued = world.api.ok("POST", "/activations", evening | {"units": [world.code("A")]})
    assert (issued["warnings"], issued["orders"][0]["flags"]) == ([], [])


def test_a_new_holder_reads_its_own_time_and_only_the_figures_of_what_it_is_billed(world):
    outages = thermal(world, "03-20", "04-10")
    secret = {"reason": "Strike at the plant"}
    billed = world.own.ok("POST", outages, secret | days(world, "03-20", "03-21"))
    world.own.ok("POST", outages, secret | days(world, "03-22", "03-23"))
    world.operator.ok("POST", outages, secret | days(world, "03-24", "03-25"))
    world.own.ok("POST", outages, secret | days(world, "04-10", "04-11"))
    buyer_code, buyer = world.other("Q")
    world.transfer("T", buyer_code)
    world.go("04-11T00:00")
    own = buyer.ok("POST", outages, WHY | days(world, "04-11", "04-12"))

    assert penalties(world) == [("Q", "-28800.00")]  # 2 of 4 hours: 1 MW x 24,000 x 1.2
    seen = buyer.items(outages)
    assert [(each["id"], each["reason"], each["withheld"]) for each in seen] == [
        (billed["id"], "", True),
        (own["id"], WHY["reason"], False),
    ]
    assert (seen[0]["start"], seen[0]["declared_by"]) == (billed["start"], "")
    buyer.refused(404, "DELETE", f"{outages}/{billed['id']}")
    assert len(world.operator.items(outages)) == 5
    for language, words in (("en", "another holder's time"), ("es", "etapa de otro titular")):
        reader = Reader.of(world.server, "provider", buyer_code, language)
        text = reader.text(f"/units/{world.code('T')}")
        text += reader.text(f"/availability/{world.code('T')}")
        assert (words in text, "Strike" in text, "Boiler &lt;b&gt;" in text) == (True, False, True)


def test_a_provider_cannot_shorten_the_past_of_an_outage(world):
    outages = thermal(world, "01-20", "01-21")
    path = f"{outages}/{world.own.ok('POST', outages, WHY | days(world, '01-20', '01-22'))['id']}"
    world.go("01-20T19:00")
    world.own.ok("DELETE", path)
    world.go("01-22T00:00")
    world.own.ok("DELETE", path)
    world.own.ok("POST", outages, WHY | days(world, "01-21", "01-21", ("00:00", "12:00")))
    for step, body in (("annul", WHY), ("decision", WHY | {"accepted": True})):
        world.own.refused(403, "POST", f"{path}/{step}", body)
    assert penalties(world) == [("P", "-14400.00")]  # 1 of 4 hours
    world.operator.ok("POST", f"{path}/annul", WHY)
    assert penalties(world) == []


def test_force_majeure_is_claimed_for_any_time_and_decided_once(world):
    world.contract("C")
    outages = f"/units/{world.code('C')}/unavailabilities"
    claim = WHY | days(world, "01-02", "01-03") | {"claim": "force_majeure"}
    path = f"{outages}/{world.own.ok('POST', outages, claim)['id']}/decision"
    won, code = at_once(world, *((path, WHY | {"accepted": each}) for each in (True, False)))
    assert code == "already_decided"
    change = WHY | {"accepted": not won["accepted"], "revision": won["revision"]}
    assert world.operator.ok("POST", path, change)["accepted"] is change["accepted"]
