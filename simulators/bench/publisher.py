"""The load generator: one reading per QoS 1 message, over raw sockets, in a process of its own.

It reads a `LoadPlan` as a line, connects and answers with a line. The next line is the Unix time at
which to start, and the answer to that is a `PublishingSummary`. It ends when its input or a socket
does.
"""

import resource
import selectors
import socket
import sys
import time
from collections import defaultdict
from collections.abc import Iterator

import mqtt5
import msgspec

_TICK_SECONDS = 0.01
_SLICE = 500
_WINDOW = 2000  # unacknowledged messages, under the broker's receive maximum
_PATIENCE_SECONDS = 60
_PUBACK = 0x40
_FIRST_FAILURE_CODE = 0x80


class Login(msgspec.Struct, frozen=True):
    username: str
    password: str
    topic: str


class LoadPlan(msgspec.Struct, frozen=True):
    """What to publish. Readings are numbered from 0: round by round, and site by site in each."""

    host: str
    port: int
    logins: list[Login]
    sites: list[tuple[str, int]]  # each code, with the place of its login
    first_ms: int
    period_ms: int
    count: int
    draw_kw: int
    paced: bool = False  # each reading at its time, or else flat out
    spread: bool = True  # over the period, or else all at its start

    def offset_ms(self, number: int) -> int:
        if self.spread:
            return number * self.period_ms // len(self.sites)
        return number // len(self.sites) * self.period_ms


class PublishingSummary(msgspec.Struct, frozen=True):
    sent: int
    refused: int
    seconds: float
    cpu_seconds: float
    most_late_seconds: float


class _Line:
    """One login's connection."""

    def __init__(self, plan: LoadPlan, login: Login) -> None:
        self.socket = socket.create_connection((plan.host, plan.port), _PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        hello = mqtt5.ConnectPacket(
            login.username,
            username=login.username,
            password=login.password.encode(),
            clean_start=True,
            keep_alive=0xFFFF,
        )
        self.socket.sendall(hello.write())
        with self.socket.makefile("rb") as reader:
            _kind, length = reader.read(2)
            if reader.read(length)[1]:
                raise ConnectionError(f"the broker refused the login {login.username}")
        self.topic = len(login.topic).to_bytes(2) + login.topic.encode()
        self.packets = 0
        self.unread = b""

    def packet(self, payload: bytes) -> bytes:
        self.packets += 1
        length = len(self.topic) + 3 + len(payload)
        size = (length,) if length < 0x80 else (length & 0x7F | 0x80, length >> 7)
        packet_id = (self.packets % 0xFFFF + 1).to_bytes(2)
        return b"\x32%b%b%b\0%b" % (bytes(size), self.topic, packet_id, payload)


_Slice = tuple[int, list[tuple[_Line, bytes]]]  # how many messages, and each line's bytes


class _Publisher:
    def __init__(self, plan: LoadPlan) -> None:
        self._plan = plan
        lines = [_Line(plan, login) for login in plan.logins]
        self._selector = selectors.DefaultSelector()
        self._selector.register(sys.stdin, selectors.EVENT_READ)
        for line in lines:
            self._selector.register(line.socket, selectors.EVENT_READ, line)
        self._sites = [
            (lines[at], _template(code, plan.logins[at], plan.draw_kw)) for code, at in plan.sites
        ]
        self._ready = [
            self._encode(first, min(first + _SLICE, plan.count))
            for first in range(0, 0 if plan.paced else plan.count, _SLICE)
        ]
        self._sent = self._answered = self._refused = 0
        self._most_late = 0.0

    def run(self, start: float) -> PublishingSummary:
        cpu = time.process_time()
        for count, writes in self._when_due(start) if self._plan.paced else self._ready:
            self._hear(0)
            while self._sent - self._answered > _WINDOW:
                self._hear(_PATIENCE_SECONDS)
            for line, data in writes:
                line.socket.sendall(data)
            self._sent += count
        while self._answered < self._sent:
            self._hear(_PATIENCE_SECONDS)
        spent = time.process_time() - cpu
        return PublishingSummary(
            self._sent, self._refused, time.time() - start, spent, self._most_late
        )

    def _when_due(self, start: float) -> Iterator[_Slice]:
        plan = self._plan
        per_second = len(plan.sites) * 1000 / plan.period_ms
        while self._sent < plan.count:
            elapsed = max(0, time.time() - start)
            due = min(int(elapsed * per_second), plan.count)
            self._most_late = max(self._most_late, elapsed - self._sent / per_second)
            yield self._encode(self._sent, min(due, self._sent + _SLICE))
            if self._sent == due:
                time.sleep(_TICK_SECONDS)

    def _encode(self, first: int, end: int) -> _Slice:
        plan, sites = self._plan, self._sites
        packets: dict[_Line, list[bytes]] = defaultdict(list)
        for number in range(first, end):
            line, template = sites[number % len(sites)]
            ms = plan.first_ms + plan.offset_ms(number)
            counter_kwh = ms % 10**10 * plan.draw_kw / 3.6e6
            packets[line].append(line.packet(template % (ms, counter_kwh)))
        return end - first, [(line, b"".join(some)) for line, some in packets.items()]

    def _hear(self, seconds: float) -> None:
        events = self._selector.select(seconds)
        if seconds and not events:
            raise TimeoutError(f"the broker acknowledged nothing for {seconds} s")
        for key, _ in events:
            line = key.data
            if line is None:
                sys.exit("the bench has ended")
            if not (news := line.socket.recv(2**16)):
                raise ConnectionError("the broker closed a connection")
            data, at = line.unread + news, 0
            while at + 1 < len(data) and (end := at + 2 + data[at + 1]) <= len(data):
                if data[at] != _PUBACK:
                    raise ConnectionError(f"the broker sent {data[at:end].hex()}")
                self._answered += 1
                self._refused += end - at > 4 and data[at + 4] >= _FIRST_FAILURE_CODE
                at = end
            line.unread = data[at:]


def _template(code: str, login: Login, draw_kw: int) -> bytes:
    site = "" if code == login.username else f'"site":"{code}",'
    return f'{{{site}"ts":%d,"p_kw":{draw_kw}.0,"e_kwh":%.3f}}'.encode()


def _answer(line: bytes) -> None:
    sys.stdout.buffer.write(line + b"\n")
    sys.stdout.flush()


def main() -> None:
    plan = msgspec.json.decode(sys.stdin.readline(), type=LoadPlan)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < (wanted := len(plan.logins) + 100):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    publisher = _Publisher(plan)
    _answer(b"ready")
    outcome = publisher.run(float(sys.stdin.readline()))
    _answer(msgspec.json.encode(outcome))


if __name__ == "__main__":
    main()
