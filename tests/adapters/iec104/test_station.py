"""The station on a real socket, against c104 and against frames written out by hand."""

import asyncio
import math
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from ipaddress import ip_network

import c104
import pytest
import uvloop

from adapters.iec104.messages import Value
from adapters.iec104.session import Table
from adapters.iec104.station import MOST_CONNECTIONS, Station
from tests.support.server import eventually
from tests.support.servers.control_centre import ControlCentre
from tests.support.world import MADRID

NOON = datetime(2027, 1, 12, 12, tzinfo=UTC)
LATER = datetime(2027, 1, 12, 12, 0, 1, tzinfo=UTC)
VALUES = {1: Value(2500.5), 2: Value(None), 16: Value(1, True), 17: Value(None, True)}
START, STARTED = bytes.fromhex("680407000000"), bytes.fromhex("68040b000000")
STOP, STOPPED = bytes.fromhex("680413000000"), bytes.fromhex("680423000000")
INTERROGATION = "64 01 06 00 0700 000000 14"


class Running:
    def __init__(self, station, port, loop):
        self.station, self.port, self._loop = station, port, loop

    def call(self, function, *arguments):
        async def inside():
            return function(*arguments)

        return asyncio.run_coroutine_threadsafe(inside(), self._loop).result()

    def publish(self, values, at=LATER):
        self.call(self.station.publish, values, [1], at)


@contextmanager
def running(values=VALUES, peers="127.0.0.1", times_everything=True, period_seconds=900, **more):
    station = Station(Table(7, times_everything), [ip_network(peers)], period_seconds, **more)
    station.publish(values, [1], NOON)
    listener = socket.create_server(("127.0.0.1", 0))
    port, loop = listener.getsockname()[1], uvloop.new_event_loop()
    task = loop.create_task(station.serve(listener))
    thread = threading.Thread(target=lambda: loop.run_until_complete(asyncio.wait([task])))
    thread.start()
    try:
        yield Running(station, port, loop)
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()


class Raw(socket.socket):
    """A peer that sends just what a test spells out, and acknowledges only what it reads."""

    def __init__(self, port, start=True):
        super().__init__()
        self.settimeout(30)
        self.connect(("127.0.0.1", port))
        self._sent = self._received = 0
        if start:
            self.sendall(START)
            assert self.frame() == STARTED

    def frame(self):
        head = self.recv(2, socket.MSG_WAITALL)
        return head + self.recv(head[1], socket.MSG_WAITALL)

    def ask(self, text):
        data = bytes.fromhex(text)
        head = struct.pack("<BBHH", 0x68, len(data) + 4, self._sent << 1, self._received << 1)
        self.sendall(head + data)
        self._sent += 1

    def message(self):
        while len(frame := self.frame()) == 6:
            pass
        self._received += 1
        self.sendall(struct.pack("<BBHH", 0x68, 4, 1, self._received << 1))
        return frame[6:]

    def rest(self):
        """Give all that comes until the station closes the connection."""
        data = b""
        with suppress(ConnectionResetError):
            while more := self.recv(4096):
                data += more
        return data


@pytest.fixture(params=["UTC", "Europe/Madrid"])
def local_zone(request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", request.param)
        time.tzset()
        yield request.param
    time.tzset()


def test_c104_interrogates_and_is_refused_any_change():
    with running() as relevo, ControlCentre(relevo.port, 7) as centre:
        for address in (7, 65535):
            points = centre.interrogate(address)
            qualities = {at: heard.quality for at, heard in points.items()}
            assert qualities == {1: set(), 2: {"invalid"}, 16: set(), 17: {"invalid"}}
            assert (points[1].value, points[16].value, points[1].at) == (2500.5, True, NOON)
            assert math.isnan(points[2].value)
        # c104 remarks on a time in an interrogated value, though its own station sends one too.
        assert set(centre.unexpected) == {"INVALID_COT"}
        centre.link.clock_sync(7, wait_for_response=False)
        assert not centre.station.add_point(99, c104.Type.C_SE_NC_1).transmit(c104.Cot.ACTIVATION)
        eventually(lambda: centre.answers[2:] == [(103, 7, True), (50, 44, True)])


def test_only_changes_are_sent_and_stale_values_keep_their_time():
    with running() as relevo, ControlCentre(relevo.port, 7) as centre:
        relevo.publish(VALUES | {1: Value(2500.5, at=LATER), 16: Value(0, True)})
        eventually(lambda: centre.log)
        assert centre.log == [(16, (False, set(), LATER, "SPONTANEOUS"))]
        relevo.call(relevo.station.mark_stale)
        eventually(lambda: len(centre.log) == 5)
        assert centre.points[1] == (2500.5, {"not topical"}, LATER, "SPONTANEOUS")
        assert centre.points[2].quality == {"invalid", "not topical"}
        relevo.publish(VALUES)
        eventually(lambda: len(centre.log) == 9)
        assert centre.points[1].quality == set()


def test_power_is_sent_periodically():
    with running(period_seconds=0.02) as relevo, ControlCentre(relevo.port, 7) as centre:
        eventually(lambda: len(centre.log) >= 2)
        assert centre.log[:2] == [(1, (2500.5, set(), NOON, "PERIODIC"))] * 2


def test_times_are_right_in_summer_in_winter_and_in_the_repeated_hour(local_zone):
    times = [
        datetime.fromisoformat(text)
        for text in (
            *("2027-01-01T00:30:59.999+01:00", "2027-07-13T18:00:00.250+02:00"),
            *("2027-03-28T01:59:59+01:00", "2027-03-28T03:00:00+02:00"),
            *("2027-10-31T02:30:00+02:00", "2027-10-31T02:30:00+01:00"),
        )
    ]
    if local_zone != "UTC":
        times.pop()  # c104 hands Python a local time with no fold, so that hour is lost there
    values = {n: Value(1, at=at.astimezone(MADRID)) for n, at in enumerate(times, 1)}
    with running(values) as relevo, ControlCentre(relevo.port, 7) as centre:
        assert [heard.at for heard in centre.interrogate().values()] == times


def test_an_interrogation_byte_for_byte_with_times_only_on_changes():
    with running(times_everything=False) as relevo, Raw(relevo.port) as peer:
        peer.ask("64 01 06 05 ffff 000000 14")
        relevo_said = [peer.message() for _ in range(4)]
        relevo.publish({16: Value(0, True)})
        assert [*relevo_said, peer.message()] == [
            bytes.fromhex(text)
            for text in (
                "64 01 07 05 0700 000000 14",
                "0d 02 14 05 0700 010000 00481c45 00 020000 0000c07f 80",
                "01 02 14 05 0700 100000 01 110000 80",
                "64 01 0a 05 0700 000000 14",
                "1e 01 03 00 0700 100000 00 e803 00 0c 4c 01 1b",  # Tuesday 12, 12:00:01
            )
        ]


def test_each_request_is_answered_with_its_cause():
    negative = 0x40
    with running() as relevo, Raw(relevo.port) as peer:
        for request, cause in (
            ("2d 01 06 00 0700 100000 01", 44 | negative),  # a command
            ("32 01 06 00 0700 010000 00000000 00", 44 | negative),  # a set-point
            ("65 01 06 00 0700 000000 05", 44 | negative),  # counters
            ("69 01 06 00 0700 000000 01", 44 | negative),  # a reset
            ("c8 01 86 00 0700 ab", 44 | negative | 0x80),  # a private type, flagged as a test
            ("67 01 06 00 0700 000000 0000000c4c011b", 7 | negative),  # setting the clock
            ("64 01 06 00 0700 000000 15", 7 | negative),  # a group
            ("64 01 08 00 0700 000000 14", 9 | negative),
            ("64 01 03 00 0700 000000 14", 45 | negative),
            ("64 01 06 00 0800 000000 14", 46 | negative),
            ("64 01 06 00 0700 010000 14", 47 | negative),
            ("6b 01 06 00 0700 000000 3412 0000000c4c011b", 7),  # a test of the link
        ):
            peer.ask(request)
            sent = bytes.fromhex(request)
            assert peer.message() == sent[:2] + bytes([cause]) + sent[3:], request


def test_a_peer_that_is_not_listed_gets_no_byte():
    with running(peers="127.0.0.2") as relevo:
        for _ in range(20):
            with Raw(relevo.port, start=False) as peer:
                with suppress(ConnectionError):
                    peer.sendall(START)
                    peer.ask(INTERROGATION)
                assert peer.rest() == b""


def test_one_address_has_few_connections():
    with running() as relevo:
        peers = [Raw(relevo.port) for _ in range(MOST_CONNECTIONS)]
        with Raw(relevo.port, start=False) as extra:
            assert extra.rest() == b""
        for peer in peers:
            peer.close()
        eventually(lambda: not relevo.station._sessions)
        Raw(relevo.port).close()


@pytest.mark.parametrize(
    "data", [b"GET / HTTP/1.1\r\n", bytes.fromhex("680700000000640106"), b"\x68\x01\x00"]
)
def test_a_malformed_frame_ends_only_its_own_connection(data, caplog):
    with running() as relevo, Raw(relevo.port) as good, Raw(relevo.port) as bad:
        bad.sendall(data)
        assert bad.rest() == b""
        good.ask(INTERROGATION)
        assert good.message()[2] == 7
    assert "Traceback" not in caplog.text


def test_what_changed_while_a_peer_was_stopped_comes_when_it_starts():
    with running({1: Value(1)}) as relevo, Raw(relevo.port) as peer:
        peer.sendall(STOP)
        while peer.frame() != STOPPED:
            pass
        relevo.publish({1: Value(2)})
        peer.sendall(START)
        assert peer.frame() == STARTED
        assert struct.unpack_from("<f", peer.message(), 9) == (2,)


def test_a_slow_peer_delays_nobody_and_gets_the_latest_value_without_a_backlog():
    with running() as relevo, Raw(relevo.port) as slow, ControlCentre(relevo.port, 7) as centre:
        for kw in range(1, 1001):
            relevo.publish({1: Value(kw)})
        eventually(lambda: 1 in centre.points and centre.points[1].value == 1000)
        heard = [0]
        while heard[-1] != 1000:
            heard += struct.unpack_from("<f", slow.message(), 9)
        assert heard == sorted(heard)
        assert len(heard) < 40  # the protocol's window of 12, and the station's queue of 16


def test_a_peer_that_acknowledges_nothing_is_dropped():
    with running(patience_seconds=0.1) as relevo, Raw(relevo.port) as dead:
        relevo.publish({1: Value(1)})
        assert len(dead.rest()) == 27  # that one value
        eventually(lambda: not relevo.station._sessions)
