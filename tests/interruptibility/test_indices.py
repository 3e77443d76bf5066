"""Indices, outages and the live view, through the public interface."""

from datetime import datetime, timedelta

import pytest

from tests.support.browser import Reader
from tests.support.world import MADRID, instant

HOUR = timedelta(hours=1)
NOVEMBER = {"start": "2026-11-01T00:00+01:00", "end": "2026-12-01T00:00+01:00"}


def standing(world, api=None):
    return (api or world.api).read(f"/contracts/{world.code('A')}/indices")


def this_month(world, index):
    month = standing(world)["months"][world.day.month - 1]
    return next(each for each in month["indices"] if each["index"] == index)


def column(world, name, start="12:00", end="16:00", api=None):
    path = f"/contracts/{world.code('A')}/hours"
    return [
        hour[name] for hour in (api or world.api).items(path, **world.span(start, end), limit=3)
    ]


def november_file(kwh):
    first = instant(NOVEMBER["start"])
    times = [(first + n * HOUR).isoformat() for n in range(721)]
    return "start,end,kwh\n" + "\n".join(f"{times[n]},{times[n + 1]},{v}" for n, v in kwh.items())


def wait_until_stored(world):
    count = """SELECT count(*) FROM tallies WHERE contract = $1
               AND NOT EXISTS (SELECT FROM metering_changes WHERE consumer = 'tallies')"""

    def is_stored():
        world.server.sql("UPDATE chores SET due_at = '2000-01-01' WHERE name = 'tallies'")
        return world.server.sql(count, world.code("A")) == [(1,)]

    world.until(is_stored)


def test_a_month_follows_its_meter_readings_and_a_claim_of_force_majeure(world):
    since = {"valid_from": NOVEMBER["start"]}
    site = world.contract("A", small=1, large=1, unit=since, site=since, **NOVEMBER)

    def found():
        body = standing(world)
        every = body["months"][0]["indices"] + body["delivery"]["indices"]
        return {(each["index"], each["product"]): each for each in every}

    def large():
        return [
            found()["availability", "90MW"][name] for name in ("outcome", "final", "room_hours")
        ]

    # 91% of 720 hours is 655.2, so 64 may fall short.
    assert large() == ["unknown", False, 64]
    readings = {n: 92_000 if n < 65 else 100_000 for n in range(720)}
    world.api.ok("POST", f"/sites/{site}/meter-readings", content=november_file(readings))
    assert large() == ["missed", True, -1]
    # 65 x 92 + 655 x 100 is 71,480 MWh. November 2026 has 21 working days, so 336 hours outside
    # period 6. The 65 low hours run from Sunday to Tuesday 17:00, and hold 16 + 9 of those.
    outside_mwh = 25 * 92 + 311 * 100
    assert found()["period_6", "90MW"]["value"] == pytest.approx(100 - 100 * outside_mwh / 71_480)
    assert found()["period_6", "90MW"]["outcome"] == "met"  # 53.3%
    assert found()["period_6", "5MW"]["outcome"] == "missed"
    assert found()["availability", "5MW"]["value"] == pytest.approx(71_480_000 / 720 - 92_000)

    wait_until_stored(world)
    assert large() == ["missed", True, -1]
    world.api.ok("POST", f"/sites/{site}/meter-readings", content=november_file({0: 92_001}))
    assert large() == ["met", True, 0]  # at once, whatever was stored
    world.api.ok("POST", f"/sites/{site}/meter-readings", content=november_file({0: 92_000}))
    wait_until_stored(world)

    path = f"/units/{world.code('A')}/unavailabilities"
    flood = {"start": NOVEMBER["start"], "end": "2026-11-01T00:10+01:00", "reason": "Flood"}
    claim = world.api.ok("POST", path, flood | {"claim": "force_majeure"})
    assert (large()[0], standing(world)["delivery"]["undecided_claims"]) == ("missed", 1)
    # 655 of 719 is 91.1%
    for revision, (accepted, outcome) in enumerate(((True, "met"), (False, "missed"))):
        decision = {"accepted": accepted, "reason": "The insurer's report", "revision": revision}
        assert not world.api.ok("POST", f"{path}/{claim['id']}/decision", decision)["withdrawn_at"]
        assert large()[0] == outcome


def test_a_contract_that_is_being_removed_does_not_hold_up_the_others_sums(world):
    since = {"valid_from": NOVEMBER["start"]}
    for name in "AB":
        world.contract(name, unit=since, site=since, **NOVEMBER)
    with world.server.holding(f"SELECT FROM contracts WHERE code = '{world.code('B')}' FOR UPDATE"):
        world.server.sql("DELETE FROM tallies WHERE contract LIKE $1", world.code("%"))
        wait_until_stored(world)


def test_hours_have_communications_programmes_and_orders(world):
    site = world.contract("A", small=0, large=1)
    world.programme("A", 100_000, "12:00", "24:00")
    world.clock("13:30")
    world.programme("A", 80_000, "12:00", "24:00")  # from 14:00 on
    world.clock("15:00")
    readings = world.readings(100_000, "12:00", "15:00:01", 60, site=site)
    late = readings.pop(90)  # 13:30
    world.api.ok("POST", "/telemetry", readings)
    world.settle()  # the first reading also reopens 11:00, which is rolled up last
    assert column(world, "communications") == [True, False, True, None]
    assert column(world, "programme_kwh") == [100_000, 100_000, 80_000, 80_000]

    def counted_hours():
        return this_month(world, "communications")["known_hours"]

    before = counted_hours()
    body = world.span("12:30", "13:31") | {"contract": world.code("A"), "reason": "Our broker"}
    excusal = world.api.ok("POST", "/excusals", body)
    assert (column(world, "excused"), counted_hours()) == ([True, True, False, False], before - 1)
    world.api.ok("DELETE", f"/excusals/{excusal['id']}")
    assert counted_hours() == before
    audited = world.api.items("/audit", subject=f"excusal:{excusal['id']}")
    assert [entry["action"] for entry in audited] == ["excusal.grant", "excusal.withdraw"]

    world.api.ok("POST", "/telemetry", late)
    world.settle()
    assert column(world, "communications") == [True, True, True, None]
    assert column(world, "kwh") == [100_000, 100_000, 100_000, None]
    assert column(world, "available") == [True, True, True, None]
    # 20 MWh astray, of 100 + 100 + 80.
    assert this_month(world, "programme_precision")["value"] == pytest.approx(100 * 260 / 280)

    world.interrupt("17:30", "18:30", units=["A"])
    world.clock("15:01")
    world.programme("A", 2000, "12:00", "24:00")  # the order is out, so only from 19:00 on
    assert column(world, "programme_kwh", "18:00", "20:00") == [80_000, 2000]
    assert column(world, "left_out", "15:00", "22:00") == [False, *[True] * 5, False]
    month = standing(world)["months"][world.day.month - 1]
    assert (month["left_out_hours"], month["ordered_hours"], month["most_ordered_hours"]) == (
        5,
        1,
        60,
    )
    assert month["programme"]["state"] == "overdue"


def test_planned_outages_need_their_deadline_an_operator_and_room(world):
    april = datetime(world.day.year + 1, 4, 1, tzinfo=MADRID)
    delivery = {"start": april.isoformat(), "end": april.replace(month=5).isoformat()}
    world.api.ok("PUT", f"/units/{world.code('A')}", world.unit_body(awards=[]))
    again = {"valid_from": delivery["start"], "valid_to": delivery["end"]}
    world.contract("A", unit=again, site=again, **delivery)
    world.contract("B")
    world.plant("C")
    path = f"/units/{world.code('A')}/unavailabilities"
    provider = world.server.as_role("provider", provider=world.provider)
    yes, no = ({"accepted": accepted, "reason": "Checked"} for accepted in (True, False))

    def ask(first, last):
        span = {
            "start": (april + first * HOUR).isoformat(),
            "end": (april + last * HOUR).isoformat(),
        }
        return provider.ok("POST", path, span | {"claim": "planned", "reason": "Relining"})

    def decision(outage):
        return f"{path}/{outage['id']}/decision"

    first = ask(0, 30)
    provider.refused(403, "POST", decision(first), yes)
    assert world.api.ok("POST", decision(first), yes)["accepted"]
    too_long = ask(100, 107)  # 5% of 720 hours is 36
    assert "6 h are left" in too_long["warnings"][0]
    assert world.api.refused(409, "POST", decision(too_long), yes)["code"] == "planned_outage_limit"
    assert world.api.ok("POST", decision(too_long), no)["withdrawn_at"]
    assert world.api.refused(409, "POST", decision(too_long), yes)["code"] == "outage_withdrawn"
    world.api.ok("POST", decision(ask(100, 106)), yes)
    assert standing(world)["delivery"]["planned_outage_hours"] == 36
    provider.ok("DELETE", f"{path}/{first['id']}")
    assert standing(world)["months"][0]["left_out_hours"] == 6

    assert standing(world)["months"][0]["programme"]["state"] == "awaited"
    provider.ok("POST", f"/units/{world.code('A')}/programmes", {"periods": [delivery | {"kw": 1}]})
    assert standing(world)["months"][0]["programme"]["state"] == "on_time"

    path = f"/units/{world.code('B')}/unavailabilities"
    tonight = world.span("20:00", "22:00") | {"claim": "planned", "reason": "Late"}
    late = provider.ok("POST", path, tonight)
    assert late["claim"] is None
    assert "recorded as a forced outage" in late["warnings"][0]
    by_letter = tonight | {"requested_at": "2026-12-01T00:00Z"}
    provider.refused(403, "POST", path, by_letter)
    assert world.api.ok("POST", path, by_letter)["claim"] == "planned"
    world.api.refused(422, "POST", path, tonight | {"requested_at": world.at("12:01")})
    path = f"/units/{world.code('C')}/unavailabilities"
    assert provider.refused(422, "POST", path, tonight)["code"] == "no_contract"


def test_the_live_view_never_shows_an_old_reading_as_the_present_power(world):
    site = world.contract("A")
    world.programme("A", 14_000)
    api = world.server.as_role("provider", provider=world.provider)
    path = f"/contracts/{world.code('A')}/live"
    api.ok("POST", "/telemetry", {"site": site, "ts": world.at("12:00"), "p_kw": 15_500})
    body = world.span("20:00", "21:00") | {"reason": "Trip"}
    api.ok("POST", f"/units/{world.code('A')}/unavailabilities", body)

    world.clock("12:01")
    view = api.read(path)
    names = ("measured_kw", "pmax_kw", "programme_kw", "interruptible_kw", "awarded_kw")
    assert [view[name] for name in names] == [15_500, 2000, 14_000, 13_500, 10_000]
    assert (view["planned_outages"], view["forced_outages"][0]["reason"]) == ([], "Trip")
    world.clock("12:01:01")
    view = api.read(path)
    assert (view["measured_kw"], view["interruptible_kw"], len(view["readings"])) == (None, None, 1)


def test_a_provider_sees_only_the_time_in_which_it_held_the_unit(world):
    code = world.code("A")
    world.meter(world.contract("A"), [100] * 4, start="11:00")
    buyer = world.add_provider("R")
    seller, rival = (world.server.as_role("provider", provider=p) for p in (world.provider, buyer))
    body = world.span("10:00", "11:00") | {"contract": code, "reason": "Our broker"}
    seller.refused(403, "POST", "/excusals", body)
    world.api.ok("POST", "/excusals", body)
    assert [each["contract"] for each in seller.items("/excusals")] == [code]
    for tail in ("indices", "hours", "live"):
        rival.refused(404, "GET", f"/contracts/{code}/{tail}")
    assert rival.items("/indices") == rival.items("/excusals") == []

    sale = world.unit_body(awards=[], provider=buyer, valid_from=world.at("12:00"))
    world.api.ok("PUT", f"/units/{code}", sale)
    assert column(world, "kwh", "11:00", "14:00", seller) == [400]
    assert column(world, "kwh", "11:00", "14:00", rival) == [None, None]
    assert standing(world, seller)["delivery"] is None
    assert len(standing(world, rival)["months"]) == 1
    seller.refused(404, "GET", f"/contracts/{code}/live")
    seller.refused(404, "GET", f"/contracts/{code}/generation/programmes")
    planned = {"periods": [world.span("18:00", "19:00") | {"kw": 900_000}]}
    seller.refused(404, "POST", f"/contracts/{code}/generation/programmes", planned)
    seller.refused(404, "POST", f"/contracts/{code}/guarantee-opt-out")
    world.api.ok("POST", f"/contracts/{code}/information-breach", {"reason": "No answers"})
    assert (len(seller.items("/exclusions")), len(rival.items("/exclusions"))) == (0, 1)
    former = Reader.of(world.server, "provider", world.provider, "es")
    assert "Mes a mes" in former.text(f"/contracts/{code}")
    assert code in former.text("/contracts")
