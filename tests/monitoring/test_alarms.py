"""Shifts that are short before they start, programmes that are missing, and acknowledgements."""

from tests.support.live import alarms_of, draw, shift_live, wait_for_round


def test_a_shift_is_short_from_a_cancellation_until_it_is_covered_or_called_off(world):
    sites = [world.plant(name) for name in "AB"]
    activation = world.activate(need_kw=4000)
    path = f"/activations/{activation['id']}"
    world.api.ok("POST", f"/orders/{activation['orders'][0]['id']}/cancel")
    (short,) = world.until(lambda: alarms_of(world, "shift_short"))
    assert (short["data"]["short_kw"], short["subject"]) == (2000, f"shift:{activation['id']}:1")
    when = f"{world.day:%d/%m} 18:00-19:00"
    assert short["detail"].endswith(f"shift of {when} is 2,000 kW short of its need of 4,000 kW.")

    sites.append(world.plant("C"))
    standing = [
        o for o in world.api.ok("POST", f"{path}/amend", {})["orders"] if o["status"] == "issued"
    ]
    world.until(lambda: not alarms_of(world, "shift_short"))

    draw(world, dict.fromkeys(sites, 3000), "18:00", "18:01")
    for order in standing:
        world.api.ok("POST", f"/orders/{order['id']}/cancel")
    assert shift_live(world, activation) == (0, 0)
    wait_for_round(world)
    assert [alarm["data"]["short_kw"] for alarm in alarms_of(world, "shift_short")] == [4000]

    world.api.ok("POST", f"{path}/cancel")
    world.until(lambda: not alarms_of(world, "shift_short"))


def test_an_acknowledged_alarm_stands_and_a_provider_cannot_answer_for_the_staff(world):
    world.plant("A")
    order_id = world.order("A")
    world.api.ok("POST", f"/orders/{order_id}/decline")
    wait_for_round(world, "alarms")
    at_risk, short = alarms_of(world, "order_at_risk", "shift_short")
    operator, auditor = (world.server.as_role(role) for role in ("operator", "auditor"))
    provider = world.server.as_role("provider", provider=world.provider)
    stranger = world.server.as_role("provider", provider=world.add_provider("Q"))
    path = f"/alarms/{at_risk['id']}/ack"

    auditor.refused(403, "POST", path)
    stranger.refused(404, "POST", path)
    provider.refused(404, "POST", f"/alarms/{short['id']}/ack")
    assert provider.ok("POST", path, {"note": "On it"})["acknowledged_by_provider"]
    taken = operator.ok("POST", path, {"note": "Replacing them"})
    assert (taken["acknowledged_by"], taken["note"]) == ("operator", "Replacing them")
    assert provider.ok("POST", path, {"note": "Again"}) == taken | {"note": None}

    wait_for_round(world)
    assert world.api.items("/alarms", order_id=order_id, active=True, acknowledged=True) == [taken]
    assert provider.items("/alarms", kind="order_at_risk")[0]["note"] is None
    events = world.api.items("/events", order_id=order_id, type="alarm.acknowledged")
    assert [event["data"]["by"] for event in events] == ["provider", "operator"]
    entries = world.api.items("/audit", subject=f"alarm:{at_risk['id']}")
    assert {entry["details"]["note"] for entry in entries} == {"On it", "Replacing them"}


def test_a_missing_programme_is_an_alarm_from_noon_on_the_day_before(own_world):
    world = own_world  # its day ends at 24:00, and the next has stress hours from 42:00 to 44:00
    calendar = {"periods": [world.span("42:00", "44:00"), world.span("66:00", "67:00")]}
    award = {"firm_kw": 2000, "price_eur_per_mw_year": "20000", **world.span("00:00", "72:00")}
    lasting = {"awards": [award], "valid_to": world.at("72:00")}
    for name in "AB":
        world.plant(name, unit=lasting)
    world.plant("C")  # it has no award tomorrow
    world.programme("A", 5000, "24:00", "48:00")
    world.programme("B", 5000, "24:00", "43:00")
    world.api.ok("PUT", f"/stress-hours/{world.day.year}", calendar | {"reason": "A cold spell"})

    def missing():
        wait_for_round(world, "programmes")
        found = world.api.items("/alarms", kind="programme_missing", active=True)
        return [(alarm["data"]["unit"][-1], alarm["data"]["quarters"]) for alarm in found]

    assert missing() == [("B", 4)]
    world.clock("35:59")
    assert missing() == [("B", 4)]
    world.programme("B", 5000, "43:00", "48:00")
    world.programme("B", 0, "48:00", "72:00")
    world.clock("36:00")
    assert missing() == [("A", 4)]
