"""Readings and orders that keep coming while a test breaks things, and the count of what arrived.

RELEVO_FAULT_SCALE=10 multiplies the sites, and the time under load before each fault.
"""

import copy
import json
import os
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from types import SimpleNamespace

import httpx
import paho.mqtt.client as mqtt

from tests.support.server import Api, eventually
from tests.support.world import instant

SCALE = int(os.environ.get("RELEVO_FAULT_SCALE", "1"))
PATIENCE_SECONDS = 60

_SITES = 40 * SCALE
_ROUND_SECONDS = 0.2  # each round is one reading from every site, stamped 12 s after the last
_STEP_SECONDS = 12
_ORDER_SECONDS = 0.5
_P_KW = 400


class Sender:
    """A login in the field: it reconnects, acknowledges its books and answers `resend`."""

    def __init__(self, login, party, port):
        self.kept = defaultdict(list)  # the readings that it has reported, by site
        self.asked = set()  # the sites of its requests to resend
        self.resent = 0
        self.heard = set()
        self.book = {}  # the last that came: each order's status, by id
        self.listening = threading.Event()
        self._prefix = f"relevo/v1/{party}/{login['username']}"
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        client.username_pw_set(login["username"], login["password"])
        client.max_inflight_messages_set(1000)
        client.reconnect_delay_set(0.1, 0.5)
        topics = [(f"{self._prefix}/{channel}", 1) for channel in ("orders", "resend")]
        client.on_connect = lambda *_: client.subscribe(topics)
        client.on_subscribe = lambda *_: self.listening.set()
        client.on_message = self._receive
        client.connect_async("127.0.0.1", port)
        client.loop_start()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def report(self, reading):
        self.kept[reading["site"]].append(reading)
        return self.send("telemetry", reading)

    def send(self, channel, body, padding=0):
        payload = json.dumps(body) + " " * padding
        return self._client.publish(f"{self._prefix}/{channel}", payload, qos=1)

    def _receive(self, _client, _userdata, message):
        body = json.loads(message.payload)
        if message.topic.endswith("/orders"):
            self.book = {order["id"]: order["status"] for order in body["orders"]}
            self.heard.update(self.book)
            self.send("acks", {"revision": body["revision"]})
            return
        self.asked.add(body["site"])
        start, end = (instant(body[edge]).timestamp() for edge in ("start", "end"))
        if kept := [r for r in self.kept.get(body["site"], []) if start <= r["ts"] <= end]:
            self.resent += len(kept)
            self.send("telemetry", kept)


class Platform(Sender):
    """An aggregator's platform, whose sites report in rounds."""

    def __init__(self, world, sites, port):
        super().__init__(world.credentials(world.provider, "providers"), "providers", port)
        self.sites = sites
        self.first_ts = int(instant(world.at("-120:00")).timestamp())
        self.rounds = 0
        assert self.listening.wait(PATIENCE_SECONDS)

    def ts(self, round_number):
        return self.first_ts + round_number * _STEP_SECONDS

    def send_round(self):
        for site in self.sites:
            self.report(self.reading(site, self.rounds))
        self.rounds += 1

    def reading(self, site, round_number):
        return {"site": site, "ts": self.ts(round_number), "p_kw": _P_KW}


class PatientApi(Api):
    """Tries again after a 503 or a broken connection, as the documentation tells clients to."""

    def request(self, *args, **options):
        def answer():
            with suppress(httpx.TransportError):
                response = Api.request(self, *args, **options)
                if response.status_code != 503:
                    return response
            return time.sleep(0.2)

        return eventually(answer, 2 * PATIENCE_SECONDS)


def patient(world):
    """The same world, through a `PatientApi` that the caller closes."""
    server, copied = world.server, copy.copy(world)
    copied.server = SimpleNamespace(admin=PatientApi(server.url, server.connection["token"]))
    return copied


class Load:
    """The server must keep its HTTP port if the test restarts it."""

    def __init__(self, world, mqtt_port=None):
        self.server = server = world.server
        self.world = patient(world)
        sites = world.aggregation("fleet", [500] * _SITES)
        self.platform = Platform(world, sites, mqtt_port or server.connection["mqtt_port"])
        self.issued = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.platform.close()
        self.world.api.close()

    @contextmanager
    def running(self):
        """Load the server around a fault. It must then recover by itself, with nothing amiss."""
        no_orders, no_readings = threading.Event(), threading.Event()
        with ThreadPoolExecutor() as pool:
            readings = pool.submit(repeat, self.platform.send_round, _ROUND_SECONDS, no_readings)
            orders = pool.submit(repeat, self._issue, _ORDER_SECONDS, no_orders)
            try:
                self.go_on(2 * SCALE if self.issued else 8)  # until sites report steadily
                began = time.monotonic()
                yield self
                eventually(self.server.is_ready, PATIENCE_SECONDS)
                ready_seconds = time.monotonic() - began
                no_orders.set()
                orders.result()
                # A gap shows only once a later reading has come.
                rounds = self.go_on(1)
                self._until(lambda: self._stored(rounds), rounds * _SITES)
            finally:
                no_orders.set()
                no_readings.set()
            readings.result()
        self._count()
        print(  # noqa: T201
            f"ready after {ready_seconds:.1f} s, whole after {time.monotonic() - began:.1f} s; "
            f"so far {self.platform.rounds * _SITES} readings ({self.platform.resent} resent) "
            f"and {len(self.issued)} orders"
        )

    def go_on(self, rounds):
        wanted = self.platform.rounds + rounds
        eventually(lambda: self.platform.rounds >= wanted, PATIENCE_SECONDS)
        return wanted

    def until_unready(self, *parts):
        """Wait for /readyz to blame all these parts, and give its reasons."""

        def reason():
            response = self.server.get("/readyz")
            found = [response.json()["checks"][part] for part in parts]
            return "ok" not in found and response.status_code == 503 and "; ".join(found)

        return eventually(reason, PATIENCE_SECONDS)

    def _issue(self):
        """One order to a new unit. It is always asked for twice, as if the answer were lost."""
        world, name = self.world, f"U{len(self.issued)}"
        world.plant(name, unit={"dispatch": "provider"})
        body = world.span("18:00", "19:00") | {"units": [world.code(name)]}
        first, again = (
            world.api.ok("POST", "/activations", body, headers={"Idempotency-Key": name})
            for _ in range(2)
        )
        assert first["id"] == again["id"]
        self.issued += [order["id"] for order in first["orders"]]

    def _count(self):
        platform, api = self.platform, self.world.api
        sent = platform.rounds * _SITES
        self._until(lambda: self._stored(platform.rounds), sent)
        totals = self.server.sql("SELECT count(*), sum(p_kw) FROM reporting.readings")
        assert totals == [(sent, sent * _P_KW)]
        assert self.server.sql("SELECT reason, detail FROM rejections") == []

        assert sorted(order["id"] for order in api.items("/orders")) == sorted(self.issued)
        self._until(lambda: platform.heard, set(self.issued))
        self._until(lambda: [o["id"] for o in api.items("/orders") if not o["acknowledged_at"]], [])

        quarters = (platform.rounds - 1) * _STEP_SECONDS // 900
        if quarters:
            span = {"start": _iso(platform.first_ts), "end": _iso(platform.ts(quarters * 75))}
            for site in (platform.sites[0], platform.sites[-1]):
                path = f"/sites/{site}/consumption"
                self._until(
                    lambda path=path: [item["kwh"] for item in api.items(path, **span)],
                    [_P_KW / 4] * quarters,
                )
        eventually(self.server.is_ready)

    def _stored(self, rounds):
        return self.server.sql(
            "SELECT count(DISTINCT (site, ts)) FROM reporting.readings WHERE ts < to_timestamp($1)",
            self.platform.ts(rounds),
        )[0][0]

    @staticmethod
    def _until(probe, expected):
        with suppress(AssertionError):
            eventually(lambda: probe() == expected or time.sleep(0.1), PATIENCE_SECONDS)
            return
        assert (found := probe()) == expected, f"found {found}, expected {expected}"


def repeat(act, seconds, stop):
    while not stop.is_set():
        act()
        stop.wait(seconds)


def _iso(ts):
    return datetime.fromtimestamp(ts, UTC).isoformat()
