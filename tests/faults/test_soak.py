"""Random kills and freezes of every process, each while the last is still being recovered from.

RELEVO_SOAK_FAULTS and RELEVO_SOAK_SEED give their number and their sequence.
"""

import math
import os
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from random import Random

import httpx
import psutil
import pytest

from tests.support.load import Sender, patient, repeat
from tests.support.server import Server, eventually
from tests.support.servers.broker import free_port
from tests.support.world import World, instant

FAULTS = int(os.environ.get("RELEVO_SOAK_FAULTS", "200"))
SEED = int(os.environ.get("RELEVO_SOAK_SEED", "1"))

VICTIMS = ("serve", "ingest", "dispatch", "verify", "poll", "postgres", "backend", "mosquitto")
LONG_FREEZE_SECONDS = 18  # past the 15 s after which a worker or a connection counts as hung
SETTLE_SECONDS = 200  # a request to resend that nobody heard is repeated after 2 minutes
# The least and most seconds between a site's readings. Only in the first does any loss make a gap.
PACES = ((3, 3), (1, 1), (1, 9))


@dataclass
class Meter:
    site: str
    sender: Sender
    pace: tuple[int, int]
    next_ts: int
    last_ts: float


class Field:
    """Sites that come and go, in real time, and an operator who orders them and thinks again."""

    def __init__(self, world, port, closing_later):
        self.world, self.port, self.closing_later = patient(world), port, closing_later
        closing_later(closing(self.world.api))
        self.senders = []
        self.orders = {}  # each one's sender, and the status that was last answered with a 2xx
        self._chance, self._jitter = Random(f"field {SEED}"), Random(f"jitter {SEED}")
        self._offset = instant(world.at("12:00")).timestamp() - time.time()
        world.api.ok("POST", "/sandbox/clock", {"now": world.at("12:00"), "speed": 1})
        self._platform = self._connect(world.provider, "providers")
        sites = world.aggregation("fleet", [500] * 100)
        self._meters = [
            Meter(site, self._platform, pace, self._now() + n % 3, math.inf)
            for n, (site, pace) in enumerate(
                zip(sites, [PACES[0]] * 70 + [*PACES] * 10, strict=True)
            )
        ]

    def report(self):
        for meter in list(self._meters):
            while meter.next_ts <= min(self._now(), meter.last_ts):
                p_kw = 100 + meter.next_ts % 97
                meter.sender.report({"site": meter.site, "ts": meter.next_ts, "p_kw": p_kw})
                meter.next_ts += self._jitter.randint(*meter.pace)

    def order_a_new_site(self):
        """It reports for a while, so first and last readings meet the faults too."""
        world, chance, name = self.world, self._chance, f"U{len(self.orders)}"
        has_login = len(self.orders) % 5 == 0
        site = world.plant(name, unit={"dispatch": "sites" if has_login else "provider"})
        sender = self._connect(site, "sites") if has_login else self._platform
        now = self._now()
        self._meters.append(
            Meter(site, sender, chance.choice(PACES), now, now + chance.uniform(0, 60))
        )
        body = world.span("18:00", "19:00") | {"units": [world.code(name)]}
        activation = world.api.ok("POST", "/activations", body, headers={"Idempotency-Key": name})
        self.orders[activation["orders"][0]["id"]] = (sender, "issued")
        if chance.random() < 0.4:
            order_id = chance.choice(list(self.orders)[-5:])
            world.api.ok("POST", f"/orders/{order_id}/cancel", {})
            self.orders[order_id] = (self.orders[order_id][0], "cancelled")

    def readings(self):
        kept = (each for sender in self.senders for each in sender.kept.values())
        return Counter((r["site"], r["ts"], r["p_kw"]) for readings in kept for r in readings)

    def amiss(self, server):
        sent = self.readings()
        stored = Counter(
            server.sql("SELECT site, date_part('epoch', ts)::int, p_kw FROM reporting.readings")
        )
        shown = {order["id"]: order for order in self.world.api.items("/orders")}
        statuses = {n: status for n, (_, status) in self.orders.items()}
        found = {
            "readings lost": sent - stored,
            "readings doubled or changed": stored - sent,
            "orders lost or doubled": statuses.items()
            ^ {(n, order["status"]) for n, order in shown.items()},
            "orders not in their books": [
                n for n, (sender, status) in self.orders.items() if sender.book.get(n) != status
            ],
            "orders not acknowledged": [n for n in shown if not shown[n]["acknowledged_at"]],
            "rejections": server.sql("SELECT reason, detail FROM rejections"),
        }
        return {what: (len(each), sorted(each)[:20]) for what, each in found.items() if each}

    def _connect(self, code, party):
        sender = Sender(self.world.credentials(code, party), party, self.port)
        self.senders.append(self.closing_later(closing(sender)))
        return sender

    def _now(self):
        return int(time.time() + self._offset)


class Saboteur:
    """It also starts `serve` again whenever that has ended, as systemd would."""

    def __init__(self, server):
        self.server = server
        self.done = Counter()
        self._chance = Random(f"faults {SEED}")
        self._thaws = []

    def run(self):
        faults = [(how, victim) for how in ("kill", "freeze") for victim in VICTIMS]
        faults += [("kill", "mosquitto")] * 2  # the only fault that destroys what was acknowledged
        deck = [fault for _ in range(FAULTS) for fault in self._chance.sample(faults, len(faults))]
        try:
            for how, victim in deck[:FAULTS]:
                time.sleep(self._chance.uniform(0, 3.5))
                is_long = self._chance.random() < 0.06
                seconds = LONG_FREEZE_SECONDS if is_long else self._chance.uniform(0.2, 4)
                pick = self._chance.random()
                eventually(lambda: self._strike(how, victim, seconds, pick), 120)  # noqa: B023
                self.done[how, victim] += 1
        finally:
            for thaw in self._thaws:
                thaw.join()

    def keep_serving(self):
        if self.server.process.poll() is not None:
            self.server.launch()

    def _strike(self, how, victim, seconds, pick):
        """Say whether the victim was there to be struck."""
        self.keep_serving()
        with suppress(psutil.NoSuchProcess):
            self.server.note_children()
            found = self._find(victim, pick)
            if found and how == "kill":
                found[0].kill()
            elif found:
                self._thaws.append(threading.Timer(seconds, _signal, (found, signal.SIGCONT)))
                self._thaws[-1].start()
                _signal(found, signal.SIGSTOP)
            return bool(found)
        return False

    def _find(self, victim, pick):
        """PostgreSQL is frozen whole. `backend` is any one of its processes."""
        serve = psutil.Process(self.server.process.pid)
        if victim == "serve":
            return [serve]
        name = "postgres" if victim == "backend" else victim
        for child in serve.children():
            if child.name().removeprefix("relevo-") == name and child.status() != "zombie":
                below = child.children()
                return below[int(pick * len(below)) :][:1] if name != victim else [child, *below]
        return []


def _signal(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@pytest.mark.soak
@pytest.mark.timeout(600 + 10 * FAULTS)
def test_nothing_acknowledged_is_lost(tmp_path):
    began = time.monotonic()
    with ExitStack() as stack:
        server = stack.enter_context(Server(tmp_path / "data", "--http-port", str(free_port())))
        field = Field(World(server), server.connection["mqtt_port"], stack.enter_context)
        saboteur, stop = Saboteur(server), threading.Event()

        def is_ready():
            saboteur.keep_serving()
            with suppress(httpx.TransportError):
                return server.is_ready()

        with ThreadPoolExecutor() as pool:
            work = [
                pool.submit(repeat, field.report, 0.1, stop),
                pool.submit(repeat, field.order_a_new_site, 1, stop),
            ]
            try:
                saboteur.run()
                eventually(is_ready, 120)
            finally:
                stop.set()
            for each in work:
                each.result()
        calm = time.monotonic()
        while (amiss := field.amiss(server)) and time.monotonic() < calm + SETTLE_SECONDS:
            time.sleep(2)
        statuses = Counter(status for _, status in field.orders.values())
        print(  # noqa: T201
            f"seed {SEED}: {saboteur.done.total()} faults in {calm - began:.0f} s, settled after "
            f"{time.monotonic() - calm:.0f} s more; {field.readings().total():,} readings "
            f"({sum(sender.resent for sender in field.senders):,} resent), "
            f"{statuses.total()} orders, {statuses['cancelled']} of them cancelled"
        )
        assert not amiss, str(amiss)
        assert statuses.total() >= FAULTS // 10
        assert server.is_ready()
    assert "Traceback" not in server.log.read_text()
