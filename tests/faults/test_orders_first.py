"""Orders, acknowledgements and alarms while other work is stuck, on a lock that the test holds."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from gateway.core.database.connections import Lock
from tests.support.server import eventually
from tests.support.world import instant


def waiting(world, name="relevo api"):
    query = "SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event_type = 'Lock'"
    return len(world.server.sql(query, name))


@contextmanager
def stuck(world, statement, *requests, connections=1):
    """Start requests that wait for the statement's lock. Their answers come once the block ends."""
    answers = []
    with ThreadPoolExecutor(len(requests)) as pool:
        with world.server.holding(statement):
            running = [pool.submit(request) for request in requests]
            eventually(lambda: waiting(world) >= connections)
            yield answers
            assert waiting(world) == connections
            assert not any(each.done() for each in running)
        answers += [each.result() for each in running]


def issue_acknowledge_and_cancel(world, name):
    order_id = world.order(name)
    world.wait_for_order(order_id, lambda order: order["sent_at"])
    assert world.api.ok("POST", f"/orders/{order_id}/ack", {"version": 1})["acknowledged_at"]
    assert world.api.ok("POST", f"/orders/{order_id}/cancel")["status"] == "cancelled"
    assert world.server.is_ready()


def test_meter_files_that_wait_their_turn_hold_no_connection(world):
    site = world.plant("A")
    files = [lambda n=n: world.meter(site, [n], start="08:00") for n in range(20)]
    with stuck(world, f"SELECT pg_advisory_xact_lock({Lock.METER_FILES}, 0)", *files) as answers:
        issue_acknowledge_and_cancel(world, "A")
    assert [answer["stored"] for answer in answers] == [1] * 20


def test_providers_cannot_take_each_others_connections_nor_those_of_orders(world):
    world.plant("A")
    clients = [world.server.as_role("provider", provider=world.add_provider(n)) for n in "XYZ"]
    greedy = [lambda api=api: api.read("/rejections") for api in clients for _ in range(8)]
    with stuck(world, "LOCK rejections", *greedy[:8], connections=4):
        assert clients[1].read("/orders")["items"] == []
    with stuck(world, "LOCK rejections", *greedy, connections=12):
        order_id = world.order("A")
        assert world.api.ok("POST", f"/orders/{order_id}/cancel")["status"] == "cancelled"
        assert world.server.is_ready()


def test_a_provider_that_has_used_its_share_holds_up_no_other_writer(world):
    site = world.plant("A")
    greedy = world.server.as_role("provider", provider=world.provider)
    reads = [partial(greedy.read, "/rejections")] * 4
    programme = {"periods": [world.span("20:00", "21:00") | {"kw": 1}]}
    readings = world.readings(1, "08:00", "08:20", 1, site=site, e_kwh=1234567.891, q_kvar=0.125)
    with ThreadPoolExecutor(2) as pool, stuck(world, "LOCK rejections", *reads, connections=4):
        writes = [
            pool.submit(greedy.ok, "POST", f"/units/{world.code('A')}/programmes", programme),
            pool.submit(greedy.ok, "POST", "/telemetry", readings[:900]),
        ]
        for kw in (4000, 4001, 4002):
            world.programme("A", kw)
        assert world.api.ok("POST", "/telemetry", readings[200:])["stored"] == 1000
        assert not any(write.done() for write in writes)
    assert writes[1].result()["stored"] == 200


def test_an_annulment_or_an_adoption_that_waits_for_a_verdict_holds_up_no_order(world):
    world.plant("A", programme_kw=None)
    world.plant("B")
    path, span = f"/units/{world.code('A')}/programmes", world.span("15:00", "16:00")
    first = world.api.ok("POST", path, content=f"start,end,kw\n{span['start']},{span['end']},5000")
    ended, second = world.order("A", "15:00", "16:00"), world.programme("A", 4000)
    world.clock("16:00")
    world.verification(ended)
    held = f"SELECT pg_advisory_xact_lock({Lock.VERDICT}, {ended // 16})"
    annul = f"/uploads/{first['upload_id']}/annul", {"reason": "Wrong day"}
    adopt = f"/orders/{ended}/programme", {"programme_id": second["id"], "reason": "Meant"}
    for request in (annul, adopt):
        with stuck(world, held, partial(world.api.ok, "POST", *request)):
            order_id = world.order("B", "20:00", "21:00")
            world.api.ok("POST", f"/orders/{order_id}/cancel")
    assert world.verification(ended)["periods"][0]["programme_kw"] == 4000


def test_an_order_overtakes_programmes_being_stored_and_keeps_the_one_before(world):
    world.plant("A")
    sending = [lambda kw=kw: world.programme("A", kw) for kw in range(4000, 4012)]
    with stuck(world, "LOCK programme_periods IN SHARE MODE", *sending) as answers:
        (order,) = world.activate(units=["A"])["orders"]
    assert {period["programme_kw"] for period in order["verification"]["periods"]} == {5000}
    assert all("already ordered" in answer["warnings"][0] for answer in answers)
    last = max(answers, key=lambda answer: answer["id"])
    (later,) = world.activate("20:00", "21:00", units=["A"])["orders"]
    assert later["verification"]["periods"][0]["programme_kw"] == last["periods"][0]["kw"]


def test_a_write_of_sites_gives_way_to_an_order_and_is_then_judged_after_it(world):
    moved, _ = world.aggregation("A", [2000, 2000])
    world.aggregation("B", [2000, 2000])
    move = {"items": [{"code": moved, "unit": world.code("B"), "valid_from": world.at("13:00")}]}
    provider = world.server.as_role("provider", provider=world.provider)
    sending = partial(provider.post, "/sites", json=move)
    with stuck(
        world, f"SELECT FROM site_versions WHERE code = '{moved}' FOR SHARE", sending
    ) as answers:
        (order,) = world.activate(units=["A"])["orders"]
    assert order["sites_total"] == 2
    assert (answers[0].status_code, answers[0].json()["code"]) == (422, "under_order")
    assert world.api.read(f"/sites/{moved}", at=world.at("18:00"))["unit"] == world.code("A")


def test_a_write_of_sites_that_waits_for_a_meter_file_holds_up_no_order(world):
    world.plant("A")
    (ended, _) = world.aggregation("B", [2000, 2000])
    world.api.ok("DELETE", f"/sites/{ended}", params={"valid_from": world.at("18:30")})
    site = world.plant("C")
    correction = world.site_body("C", valid_from=world.at("00:00"))
    with stuck(
        world,
        f"SELECT pg_advisory_xact_lock({Lock.METER_FILES}, 0)",
        lambda: world.api.ok("PUT", f"/sites/{site}", correction),
    ) as answers:
        world.programme("A", 3000)
        issue_acknowledge_and_cancel(world, "A")
        world.activate(units=["B"], allow_partial=True)  # it keeps a site that the registry ends
    assert answers[0]["cups"] == correction["cups"]


def test_a_cancellation_does_not_wait_for_the_verdicts_of_neighbouring_orders(world):
    world.plant("A")
    order_id = world.order("A")
    with world.server.holding(f"SELECT pg_advisory_xact_lock({Lock.VERDICT}, {order_id // 16})"):
        cancelled = world.api.ok("POST", f"/orders/{order_id}/cancel")
    assert cancelled["verification"]["verdict"] == "void"


def test_an_acknowledgement_and_live_readings_overtake_another_providers_backlog(world):
    ordered, idle = world.plant("A"), world.plant("IDLE")
    own = world.provider
    world.provider = world.add_provider("LATE")
    late = world.plant("L")
    now = instant(world.at("12:00")).timestamp()
    first_ts = now - 8000
    for ts in (first_ts - 1, now):  # a transaction that adds a chunk holds up all others that do
        world.api.ok("POST", "/telemetry", {"site": late, "ts": ts, "p_kw": 1})
    with (
        world.connect(ordered) as controller,
        world.connect(own, "providers") as platform,
        world.connect(world.provider, "providers") as catching_up,
    ):
        order_id = world.order("A")
        book = controller.book(lambda book: book["orders"])

        def stored(site):
            return {r["p_kw"] for r in world.api.items(f"/sites/{site}/telemetry")}

        def overtakes(field, **item):
            field.send("telemetry", [{"ts": now - item["p_kw"]} | item, {"ts": "never"}])
            return item["p_kw"] in stored(ordered)

        blocker = (
            f"INSERT INTO readings (site_id, ts, p_kw) SELECT id, to_timestamp({first_ts}), 1"
            f" FROM sites WHERE code = '{late}'"
        )
        with world.server.holding(blocker):
            for first in range(6000):
                catching_up.send(
                    "telemetry", {"site": late, "ts": first_ts + first, "p_kw": 1}, wait=False
                )
            catching_up.send("telemetry", [])
            eventually(lambda: waiting(world, "relevo ingest"))
            controller.ack(book)
            world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
            platform.send("telemetry", {"site": idle, "ts": now, "p_kw": 7})
            eventually(lambda: overtakes(controller, p_kw=10))
            eventually(lambda: overtakes(platform, site=ordered, p_kw=20))
            assert stored(idle) == set()
            assert world.api.items("/rejections", site=ordered) == []
    eventually(lambda: stored(idle) == {7})
    assert len(world.api.items(f"/sites/{late}/telemetry")) == 6002
    assert len(world.api.items(f"/sites/{ordered}/telemetry")) == 2


def test_a_chore_that_fails_does_not_stall_the_alarms(own_world):
    world = own_world
    world.plant("A")
    world.server.sql("ALTER TABLE offence_watch RENAME TO broken")
    eventually(lambda: "a chore failed" in world.server.log.read_text())
    order_id = world.order("A")
    world.clock("13:00")
    alarms = eventually(lambda: world.api.items("/alarms", order_id=order_id), seconds=20)
    assert "order_unacknowledged" in {alarm["kind"] for alarm in alarms}
