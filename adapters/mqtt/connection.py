"""One MQTT 5 connection that leaves acknowledging to its caller.

General clients acknowledge a message as it arrives, so a crash loses what was not yet stored, and
they do not report a publication that the broker refused. This one does neither. It never
reconnects: an acknowledgement means something only on the connection that delivered the message.
"""

import asyncio
import ssl
from collections import deque
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from itertools import cycle
from typing import NamedTuple

import mqtt5

from adapters.mqtt import framing
from adapters.mqtt.address import Address
from gateway.core.errors import cause_of
from gateway.core.messages import Message

_KEEP_ALIVE_SECONDS = 10
_CONNECT_SECONDS = 10
_RECEIVE_MAX = 4000
# Mosquitto 2.0.11 overruns the receive maximum, so the inbox has bounds of its own.
_INBOX_MESSAGES = 2 * _RECEIVE_MAX
_INBOX_BYTES = 16 * 2**20
_MOST_LINGERS = 10
_PUBLISH_WINDOW = 1000
_FILTERS_PER_PACKET = 500
_SESSION_FOR_EVER = 0xFFFFFFFF
_FIRST_FAILURE_CODE = 0x80
_STRICT_X509_CODES = range(78, 95)  # OpenSSL's findings under X509_V_FLAG_X509_STRICT


class BrokerError(Exception):
    """The connection could not be made, or has ended."""

    def __init__(self, message: Message) -> None:
        super().__init__(message)
        self.message = message


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    needs_subscriber: bool = False  # "no matching subscribers" then counts as a refusal


class Connection(asyncio.Protocol):
    """An MQTT 5 connection, made by `connect`. Once it has ended, every wait raises BrokerError."""

    def __init__(self) -> None:
        self.welcome: mqtt5.ConnAckPacket | None = None
        self.subscribed = False
        self._transport: asyncio.Transport
        self._buffer = bytearray()
        self._inbox: deque[framing.Message] = deque()
        self._inbox_bytes = 0
        self._answers: dict[int, int] = {}  # reason codes, by packet id
        self._publishing = asyncio.Lock()
        self._packet_ids = cycle(range(_PUBLISH_WINDOW + 1, 2**16))  # of all but publications
        self._wanted_qos: dict[int, int] = {}
        self._changed = asyncio.Event()
        self._has_untold_answer = False  # to a subscription: it is news even if nobody was waiting
        self._heard = True
        self._failure: Message | None = None

    def subscribe(self, patterns: Iterable[str], *, lossy: bool = False) -> None:
        """Subscribe. `subscribed` turns true later: a session's backlog may precede the answer.

        A `lossy` subscription is at QoS 0, and gets what is retained each time that it is made.
        """
        filters = [
            mqtt5.TopicFilter(pattern, max_qos=mqtt5.QoS.AT_MOST_ONCE)
            if lossy
            else mqtt5.TopicFilter(
                pattern,
                max_qos=mqtt5.QoS.AT_LEAST_ONCE,
                retain_handling=mqtt5.RetainHandling.SEND_IF_SUBSCRIPTION_NOT_EXISTS,
            )
            for pattern in patterns
        ]
        for first in range(0, len(filters), _FILTERS_PER_PACKET):
            packet_id = next(self._packet_ids)
            self._wanted_qos[packet_id] = 0 if lossy else 1
            some = filters[first : first + _FILTERS_PER_PACKET]
            self._send(mqtt5.SubscribePacket(packet_id, some).write())

    def unsubscribe(self, patterns: Iterable[str]) -> None:
        listed = list(patterns)
        for first in range(0, len(listed), _FILTERS_PER_PACKET):
            some = listed[first : first + _FILTERS_PER_PACKET]
            self._send(mqtt5.UnsubscribePacket(next(self._packet_ids), some).write())

    async def receive(self, most: int, most_bytes: int, linger: float) -> list[framing.Message]:
        """Wait for news, then until no message comes for `linger`, or for ten times that.

        The list may be empty.
        """
        self.check()
        if not self._inbox and not self._has_untold_answer:
            await self._news()
        self._has_untold_answer = False
        for _ in range(_MOST_LINGERS):
            waiting = len(self._inbox)
            if not 0 < waiting < most or self._inbox_bytes >= most_bytes:
                break
            await asyncio.sleep(linger)
            if len(self._inbox) == waiting:
                break
        messages: list[framing.Message] = []
        size = 0
        for _ in range(min(most, len(self._inbox))):
            messages.append(message := self._inbox.popleft())
            size += len(message.payload)
            if size >= most_bytes:
                break
        self._inbox_bytes -= size
        if not self._is_full() and not self._failure:
            self._transport.resume_reading()
        return messages

    def acknowledge(self, messages: Iterable[framing.Message]) -> None:
        self._send(framing.acknowledgements(messages))

    async def publish(self, publications: Sequence[Publication]) -> list[bool]:
        """Publish at QoS 1, and say of each whether the broker took it."""
        assert self.welcome is not None
        window = min(_PUBLISH_WINDOW, self.welcome.receive_max)
        accepted: list[bool] = []
        for first in range(0, len(publications), window):
            batch = publications[first : first + window]
            async with self._publishing:
                self._answers = {}
                self._send(b"".join([self._encode(n, each) for n, each in enumerate(batch, 1)]))
                while len(self._answers) < len(batch):
                    await self._news()
                accepted += [_is_taken(each, self._answers[n]) for n, each in enumerate(batch, 1)]
        return accepted

    def end_session(self) -> None:
        """Leave, and have the broker forget a session that it would have kept."""
        self._send(mqtt5.DisconnectPacket(session_expiry_interval=0).write())
        self._failure = self._failure or Message("runtime.mqtt_session_ended")

    def check(self) -> None:
        if self._failure:
            raise BrokerError(self._failure)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport  # type: ignore[assignment]

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail(
            Message("runtime.mqtt_failed", exc=exc) if exc else Message("runtime.mqtt_closed")
        )

    def data_received(self, data: bytes) -> None:
        self._heard = True
        self._buffer += data
        try:
            packets = framing.split(self._buffer)
        except ValueError:
            self._fail(Message("runtime.mqtt_bad_packet"))
            return
        for packet in packets:
            if isinstance(packet, framing.Message):
                self._inbox.append(packet)
                self._inbox_bytes += len(packet.payload)
            else:
                self._control(packet)
        if self._is_full() and not self._failure:
            self._transport.pause_reading()
        self._changed.set()

    def _control(self, packet: mqtt5.Packet) -> None:
        match packet:
            case mqtt5.PubAckPacket():
                self._answers[packet.packet_id] = int(packet.reason_code)
            case mqtt5.ConnAckPacket() if int(packet.reason_code) >= _FIRST_FAILURE_CODE:
                self._fail(Message("runtime.mqtt_login_refused", reason=_words(packet.reason_code)))
            case mqtt5.ConnAckPacket():
                self.welcome = packet
            case mqtt5.SubAckPacket():
                granted = self._wanted_qos.pop(packet.packet_id, 1)  # the code is the QoS
                if refusals := [code for code in packet.reason_codes if int(code) != granted]:
                    self._fail(
                        Message("runtime.mqtt_subscription_refused", reason=_words(refusals[0]))
                    )
                self.subscribed, self._has_untold_answer = not refusals, True
            case mqtt5.DisconnectPacket():
                clash = packet.reason_code == mqtt5.DisconnectReasonCode.SESSION_TAKEN_OVER
                cause = Message("runtime.mqtt_same_id") if clash else _words(packet.reason_code)
                self._fail(Message("runtime.mqtt_ended", cause=cause))

    def _encode(self, packet_id: int, publication: Publication) -> bytes:
        assert self.welcome is not None
        packet = mqtt5.PublishPacket(
            publication.topic,
            publication.payload,
            qos=mqtt5.QoS.AT_LEAST_ONCE,
            retain=publication.retain,
            packet_id=packet_id,
        ).write()
        if len(packet) > (self.welcome.max_packet_size or len(packet)):
            self._answers[packet_id] = _FIRST_FAILURE_CODE  # sending it would end the connection
            return b""
        return packet

    async def _news(self) -> None:
        self.check()
        self._changed.clear()
        await self._changed.wait()

    async def _keep_alive(self, seconds: float) -> None:
        """Ping, and give up on a broker that has said nothing for three pings."""
        missed = 0
        while missed < 3:
            self._heard = False
            self._send(mqtt5.PingReqPacket().write())
            await asyncio.sleep(seconds / 2)
            missed = 0 if self._heard or self._is_full() else missed + 1
        self._fail(Message("runtime.mqtt_silent"))

    def _is_full(self) -> bool:
        return len(self._inbox) >= _INBOX_MESSAGES or self._inbox_bytes >= _INBOX_BYTES

    def _send(self, data: bytes) -> None:
        if not self._failure:
            self._transport.write(data)

    def _fail(self, cause: Message) -> None:
        self._failure = self._failure or cause
        self._transport.abort()
        self._changed.set()


@asynccontextmanager
async def connect(
    address: Address, client_id: str, *, keep_session: bool
) -> AsyncIterator[Connection]:
    """Connect. With `keep_session`, the broker holds this client's messages while it is away."""
    hello = mqtt5.ConnectPacket(
        client_id,
        username=address.username,
        password=address.password.encode() if address.password else None,
        clean_start=not keep_session,
        session_expiry_interval=_SESSION_FOR_EVER if keep_session else 0,
        keep_alive=_KEEP_ALIVE_SECONDS,
        receive_max=_RECEIVE_MAX,
    )
    connection = await _open(address, hello)
    assert connection.welcome is not None
    seconds = connection.welcome.server_keep_alive or _KEEP_ALIVE_SECONDS
    pings = asyncio.create_task(connection._keep_alive(seconds))
    try:
        yield connection
    finally:
        pings.cancel()
        connection._send(mqtt5.DisconnectPacket().write())
        connection._transport.close()


async def _open(address: Address, hello: mqtt5.ConnectPacket) -> Connection:
    try:
        context = ssl.create_default_context(cafile=address.ca_file) if address.tls else None
        async with asyncio.timeout(_CONNECT_SECONDS):
            transport, connection = await asyncio.get_running_loop().create_connection(
                Connection, address.host, address.port, ssl=context
            )
            try:
                connection._send(hello.write())
                while connection.welcome is None:
                    await connection._news()
            except BaseException:
                transport.abort()
                raise
    except OSError as error:
        raise BrokerError(_cause(error)) from error
    return connection


def _cause(error: OSError) -> Message:
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _STRICT_X509_CODES:
        return Message("runtime.mqtt_strict_certificate", verify_message=error.verify_message)
    return cause_of(error)


def _is_taken(publication: Publication, reason_code: int) -> bool:
    if reason_code == int(mqtt5.PubAckReasonCode.NO_MATCHING_SUBSCRIBERS):
        return not publication.needs_subscriber
    return reason_code < _FIRST_FAILURE_CODE


def _words(reason_code: object) -> str:
    return str(getattr(reason_code, "name", reason_code)).lower().replace("_", " ")
