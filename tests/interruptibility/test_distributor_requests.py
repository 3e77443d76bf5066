"""Distributors' requests, over HTTP."""

from tests.support.world import instant

PATH = "/distributor-requests"


def asked(world, **more):
    body = {"distributor": "Norte", "reply_to": "control@example.org", "reason": "A line is out"}
    return body | world.span("18:00", "19:00") | {"option": "B", "need_kw": 15_000} | more


def test_an_approval_interrupts_its_network_once_and_names_the_providers(world):
    for name, distributor in (("A", "Sur"), ("B", "Norte"), ("C", "Norte")):
        world.contract(name, distributor=distributor)
    world.clock("16:45")  # the last instant for option B at 18:00
    request = world.api.ok("POST", PATH, asked(world))
    assert (request["status"], request["received_late"], request["warnings"]) == ("open", False, [])
    assert world.api.ok("POST", PATH, asked(world))["id"] == request["id"]
    path, yes = f"{PATH}/{request['id']}", {"reason": "The grid can bear it"}

    for change, code in (
        ({"units": [world.code("A"), world.code("B")]}, "other_network"),
        ({"need_kw": 25_000}, "insufficient_capacity"),
        ({"reason": " "}, "invalid_request"),
    ):
        assert world.api.refused(422, "POST", f"{path}/approve", yes | change)["code"] == code
    preview = world.api.ok("POST", f"{path}/approve", yes | {"dry_run": True})
    assert (preview["id"], world.api.read(path)["status"]) == (None, "open")
    assert world.api.items("/orders", **world.span("18:00", "19:00")) == []

    world.clock("17:15")  # the last instant for the answer
    terms = {"option": "A", "end": world.at("19:30")}
    activation = world.api.ok("POST", f"{path}/approve", yes | terms)
    found = world.api.read(path)
    assert (found["status"], found["answer_late"], found["option"]) == ("approved", False, "B")
    assert found["answer"]["activation_id"] == activation["id"]
    orders = found["answer"]["orders"]
    assert world.names(orders) == ["B", "C", "B", "C"]  # for an hour, and then half
    assert {(o["provider"], o["option"], o["pmax_kw"]) for o in orders} == {
        (world.provider, "A", 2000)
    }
    for again in ("approve", "reject"):
        assert world.api.refused(409, "POST", f"{path}/{again}", yes)["code"] == "request_answered"
    trail = world.api.items("/audit", subject=f"distributor_request:{request['id']}")
    assert [entry["action"].partition(".")[2] for entry in trail] == ["record", "approve"]


def test_a_late_request_is_recorded_and_a_rejection_needs_reasons(world):
    world.clock("17:15:01")
    body = asked(world, distributor="Nadie", received_at=world.at("16:45:01"))
    request = world.api.ok("POST", PATH, body)
    assert (request["received_late"], request["answer_late"]) == (True, True)
    assert instant(request["answer_by"]) == instant(world.at("17:15"))
    assert ["late" in request["warnings"][0], "Nadie" in request["warnings"][1]] == [True, True]

    path = f"{PATH}/{request['id']}"
    world.api.refused(422, "POST", f"{path}/reject", {})
    with world.server.client(world.credentials(world.provider, "providers")["token"]) as provider:
        for method, route in (("GET", PATH), ("GET", path)):
            provider.refused(403, method, route)
        provider.refused(403, "POST", PATH, body)
        for action in ("approve", "reject"):
            provider.refused(403, "POST", f"{path}/{action}", {"reason": "No"})
    answer = world.api.ok("POST", f"{path}/reject", {"reason": "Nobody is there"})["answer"]
    assert (answer["reason"], answer["orders"]) == ("Nobody is there", [])
    assert request["id"] in [each["id"] for each in world.api.items(PATH, status="rejected")]
    assert request["id"] not in [each["id"] for each in world.api.items(PATH, status="open")]
