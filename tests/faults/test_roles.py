"""Two of each role on an external PostgreSQL and Mosquitto, all on loopback."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from uuid import uuid4

import psutil
import pytest

from adapters.modbus.decoding import Sample
from simulators.modbus import SimulatedController
from tests.support import warm
from tests.support.modbus import devices
from tests.support.server import Server, clean_environment, eventually
from tests.support.servers.broker import external_broker
from tests.support.servers.receivers import Receiver
from tests.support.world import World, instant

WORKERS = ("ingest", "dispatch", "verify", "poll")


@pytest.fixture
def installation(sandbox, tmp_path):
    """Gives a function that starts a `serve` for each list of roles, all at once."""
    name = f"roles_{uuid4().hex}"
    sandbox.sql(f"CREATE DATABASE {name}")
    database_url = sandbox.connection["database_url"].removesuffix("relevo") + name
    with ExitStack() as stack:
        settings = "allow_anonymous true\nmax_queued_messages 1000000"
        port = stack.enter_context(external_broker(tmp_path, settings))
        urls = ("--database-url", database_url, "--mqtt-url", f"mqtt://127.0.0.1:{port}")

        def start_one(roles):
            flags = [f"--role={role}" for role in roles]
            return stack.enter_context(Server(tmp_path / uuid4().hex, *urls, *flags))

        def start(*each):
            with ThreadPoolExecutor(len(each)) as pool:
                return list(pool.map(start_one, each))

        yield start
    assert [log for log in tmp_path.glob("*.log") if "Traceback" in log.read_text()] == []


def kill(server):
    for process in [psutil.Process(server.process.pid), *server.children()]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    server.process.wait()


def locks(server, role):
    query = """SELECT cardinality(held) FROM members JOIN pg_stat_activity ON pid = backend_pid
               WHERE role = $1 ORDER BY 1"""
    return [count for (count,) in server.sql(query, role)]


def stored(server, site):
    query = "SELECT count(*) FROM readings JOIN sites ON id = site_id WHERE code = $1"
    return server.sql(query, site)[0][0]


@contextmanager
def load(world, controller):
    """Gives the list of what was sent: a reading, and now and then a bad one."""
    sent, done = [], threading.Event()
    first = instant(world.at("00:00")).timestamp()

    def send():
        while not done.wait(0.002) and len(sent) < 30_000:
            p_kw = "bad" if len(sent) % 100 == 99 else 1
            controller.send("telemetry", {"ts": first + len(sent), "p_kw": p_kw})
            sent.append(p_kw)

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        try:
            yield sent
        finally:
            done.set()
        sending.result()


def test_one_of_each_role_is_killed_and_nothing_is_lost_or_doubled(installation):
    servers = installation(("api",), ("api",), WORKERS, WORKERS)
    api, other_api, *workers = servers
    assert api.sql("SELECT count(*) FROM audit_log WHERE action = 'user.put'") == [(1,)]
    assert sum((server.directory / "admin-password").exists() for server in servers) == 1
    assert workers[0].get("/api/v1/orders").status_code == 404
    eventually(lambda: locks(api, "ingest") == [1, 1] and locks(api, "poll") == [32, 32])
    eventually(lambda: all(server.is_ready() for server in servers))

    world, plc = World(other_api), SimulatedController(Sample(5000))
    site, noisy = world.plant("A"), world.plant("L")
    with devices({1: plc}) as gateway, world.connect(site) as controller:
        modbus = {"host": "127.0.0.1", "port": gateway.port, "template": "relevo"}
        world.plant("M", modbus=modbus | {"poll_seconds": 0.1})
        with world.connect(noisy) as sender, load(world, sender) as sent:
            first = world.order("A")
            controller.ack(book := controller.book(lambda book: book["orders"]))
            world.wait_for_order(first, lambda order: order["acknowledged_at"])
            eventually(lambda: all(w.metric("relevo_readings_stored_total") > 50 for w in workers))
            (polling,) = eventually(
                lambda: [w for w in workers if w.metric("relevo_modbus_polls_total")]
            )
            (active,) = [w for w in workers if w.metric("relevo_books_sent_total")]
            if polling is not active:
                polling.child("poll").kill()
            kill(active)
            kill(other_api)
            world.server = api
            second, by_modbus = world.order("A", "21:00", "22:00"), world.order("M")
            books = [book]
            while len(books[-1]["orders"]) < 2:
                books.append(controller.book())
            controller.ack(books[-1])
            for order_id in (second, by_modbus):
                world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
            eventually(lambda: locks(api, "ingest") == [2] and locks(api, "poll") == [64])

        assert [order["id"] for order in books[-1]["orders"]] == [first, second]
        assert [book["revision"] for book in books] == [1] * (len(books) - 1) + [2]
        assert api.sql("SELECT count(*) FROM audit_log WHERE action = 'order.acknowledge'") == [
            (3,)
        ]
        eventually(lambda: stored(api, noisy) == sent.count(1))
        set_aside = api.admin.items("/rejections", site=noisy)
        assert len(set_aside) >= sent.count("bad")  # again, if killed between commit and ack
        world.clock("19:00")
        controller.send("telemetry", world.readings(3000))
        world.verification(first, verdict="passed")
    eventually(api.is_ready)


@pytest.mark.soak
def test_a_single_serve_grows_and_shrinks_and_a_hung_worker_is_replaced(installation):
    (single,) = installation(("api", "ingest", "dispatch", "verify"))
    ready = single.get("/readyz")
    assert (ready.status_code, "no process" in ready.json()["checks"]["poll"]) == (200, True)
    world = World(single)
    site = world.plant("A")
    with world.connect(site) as controller:
        with load(world, controller) as sent:
            (standby,) = installation(("ingest", "dispatch"))
            eventually(lambda: locks(single, "ingest") == [1, 1] and single.is_ready())
            hung = single.child("dispatch")
            hung.send_signal(signal.SIGSTOP)
        order_id = world.order("A")
        eventually(lambda: "does not answer" in single.get("/readyz").text)
        assert controller.book()["orders"][0]["id"] == order_id
        eventually(lambda: standby.metric("relevo_books_sent_total"))
        eventually(lambda: stored(single, site) == sent.count(1))

        for server in (standby, single):
            server.stop()
        for minute in range(10):  # into both slots' queues
            controller.send("telemetry", {"ts": world.at(f"11:0{minute}"), "p_kw": 1})
        controller.send("telemetry", {"ts": world.at("11:30"), "p_kw": "last"})
        controller.send("telemetry", {"ts": world.at("11:31"), "p_kw": "last"})
    single.start()
    eventually(lambda: stored(single, site) == sent.count(1) + 10)
    eventually(lambda: single.metric("relevo_readings_rejected_total") == 2)
    assert single.metric("relevo_readings_repeated_total") == 0


@pytest.mark.soak
def test_a_load_test_passes_with_the_roles_apart(installation, tmp_path):
    api, *_ = installation(["api"], ["ingest", "dispatch"], ["ingest", "verify", "poll"])
    eventually(api.is_ready)
    flags = ("--data-dir", api.directory, "--seconds", 5, "--report", tmp_path / "report.json")
    done = warm.run(["simulate", *flags], clean_environment())
    assert (done.returncode, "PASSED" in done.stdout) == (0, True), done.stdout + done.stderr


@pytest.mark.soak
def test_two_verifiers_call_a_webhook_once_and_in_order_and_one_takes_over_a_call(installation):
    api, *verifiers = installation(["api", "ingest", "dispatch", "poll"], ["verify"], ["verify"])
    world, names = World(api), [f"U{n}" for n in range(40)]
    for name in names:
        world.plant(name)
    with Receiver() as receiver:
        world.api.ok("POST", "/webhooks", {"url": receiver.url, "types": ["order.issued"]})
        for name in names:
            world.order(name)
        eventually(lambda: len(receiver.calls) >= len(names))
        assert receiver.taken == world.api.items("/events", type="order.issued")

        receiver.calls.clear()
        receiver.awake.clear()
        world.activate("21:00", "22:00", units=names[:2])
        eventually(lambda: receiver.calls)

        def is_calling(server):
            return any(
                c.raddr[1:] == (receiver.port,) for c in server.child("verify").net_connections()
            )

        (calling,) = filter(is_calling, verifiers)
        kill(calling)
        receiver.awake.set()
        eventually(lambda: len(receiver.calls) == 3, 60)
        first, second = world.api.items("/events", type="order.issued")[-2:]
        assert receiver.taken == [first, first, second]
        assert len({call.headers["webhook-id"] for call in receiver.calls}) == 2
