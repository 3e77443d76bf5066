"""Of two opposite decisions at once, one stands and the other is refused."""

from tests.support.races import at_once, verdicts


def test_an_order_is_decided_once_and_changed_only_by_who_has_read_it(world):
    world.plant("A")
    order_id = world.order("A")
    world.clock("19:00")
    path = f"/orders/{order_id}/decision"
    won, code = at_once(world, *verdicts(path, "passed", "failed"))
    stands = world.api.read(f"/orders/{order_id}")["verification"]
    assert (code, stands["verdict"]) == ("already_decided", won["verification"]["verdict"])

    others = {"passed", "failed", "void"} - {stands["verdict"]}
    won, code = at_once(world, *verdicts(path, *others, revision=stands["revision"]))
    assert (code, won["verification"]["verdict"] in others) == ("wrong_revision", True)
    assert len(world.api.items("/audit", subject=f"order:{order_id}", action="order.decide")) == 2


def test_an_offence_is_decided_once(world):
    world.plant("A")
    why, facts = {"reason": "Seen"}, {"unit": world.code("A"), "cause": "information_withheld"}
    case = world.api.ok("POST", "/offences", why | facts)
    steps = [(f"/offences/{case['id']}/{step}", why) for step in ("confirm", "dismiss")]
    assert at_once(world, *steps)[1] == "case_decided"
