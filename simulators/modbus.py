"""Simulated Modbus meters and controllers, behind a real socket."""

import asyncio
import math
import struct
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime

from pymodbus.framer import FramerRTU

from adapters.modbus import controller_map
from adapters.modbus.controller_map import ACK_AT, NO_LIMIT, ORDERS, Header, Step
from adapters.modbus.decoding import Sample
from adapters.modbus.registers import to_words
from adapters.modbus.template import CONTROLLER, Template, load_templates

_WRITE = 16
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2
_BUILT_IN = load_templates()


class SimulatedDevice:
    """Plain registers. With `strict`, reading one that was never set is refused."""

    def __init__(self, registers: Mapping[int, int] | None = None, function: int = 3) -> None:
        self.registers = dict(registers or {})
        self.function = function
        self.strict = False
        self.silent = False
        self.delay_seconds = 0.0
        self.before_read: Callable[[], None] | None = None
        self.reads = 0
        self.writes = 0

    def answer(self, request: bytes) -> bytes:
        function = request[0]
        if function not in (self.function, _WRITE):
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        address, quantity = struct.unpack_from(">HH", request, 1)
        addresses = range(address, address + quantity)
        if function == _WRITE:
            self.writes += 1
            self.write(
                dict(zip(addresses, struct.unpack_from(f">{quantity}H", request, 6), strict=True))
            )
            return request[:5]
        if self.before_read:
            self.before_read()
        if self.strict and any(a not in self.registers for a in addresses):
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        self.reads += 1
        words = [self.registers.get(a, 0) for a in addresses]
        return struct.pack(f">BB{quantity}H", function, 2 * quantity, *words)

    def write(self, words: Mapping[int, int]) -> None:
        self.registers.update(words)


class SimulatedMeter(SimulatedDevice):
    def __init__(self, template: str | Template, sample: Sample | None = None) -> None:
        self.template = _BUILT_IN[template] if isinstance(template, str) else template
        super().__init__(function=self.template.function)
        self.show(sample or Sample())

    def show(self, sample: Sample) -> None:
        """Put measurements in the registers. None is the template's mark for no value, if any."""
        order = self.template.word_order
        for name, point in self.template.points.items():
            if (value := getattr(sample, name)) is not None:
                words = to_words(value / point.scale, point.type, order)
            elif point.no_value:
                raw = bytes.fromhex(point.no_value[0].replace("?", "F"))
                words = to_words(
                    int.from_bytes(raw, signed=point.type[0] == "i"), point.type, order
                )
            else:
                words = to_words(math.nan if point.type[0] == "f" else 0, point.type, order)
            self.registers.update(enumerate(words, point.address))


class SimulatedController(SimulatedMeter):
    """A PLC with Relevo's register map. It acknowledges each revision, unless told not to."""

    def __init__(self, sample: Sample | None = None) -> None:
        super().__init__(CONTROLLER, sample)
        self.acknowledges = True
        self.on_orders: Callable[[Header, list[Step]], None] | None = None

    def show(self, sample: Sample) -> None:
        super().show(sample)
        self.registers |= {
            controller_map.SIGNATURE_AT: controller_map.SIGNATURE,
            controller_map.VERSION_AT: controller_map.VERSION,
            controller_map.VALID_AT: sum(1 << n for n, v in enumerate(sample) if v is not None),
        }

    def restart(self) -> None:
        self.registers.clear()
        self.show(Sample())

    def write(self, words: Mapping[int, int]) -> None:
        super().write(words)
        if self.acknowledges:
            for n in range(2):
                self.registers[ACK_AT + n] = self.registers.get(ORDERS.address + n, 0)
        if self.on_orders:
            self.on_orders(*self.orders())

    def orders(self) -> tuple[Header, list[Step]]:
        addresses = range(ORDERS.address, ORDERS.address + ORDERS.quantity)
        return controller_map.decode_orders([self.registers.get(a, 0) for a in addresses])

    def limit_kw(self, at: datetime) -> float | None:
        """Return the limit at a time, by the schedule that it was last given."""
        begun = [step.limit_w for step in self.orders()[1] if step.start <= at.timestamp()]
        return begun[-1] / 1000 if begun and begun[-1] != NO_LIMIT else None


@dataclass(slots=True)
class SimulatedGateway:
    """The devices behind one port, by device id. An id that has none is silent."""

    devices: dict[int, SimulatedDevice]
    rtu: bool = False
    port: int = 0
    connections: int = 0
    transports: set[asyncio.Transport] = field(default_factory=set)

    def drop_connections(self) -> None:
        for transport in list(self.transports):
            transport.abort()


@asynccontextmanager
async def serve(
    devices: Mapping[int, SimulatedDevice],
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    rtu: bool = False,
) -> AsyncIterator[SimulatedGateway]:
    gateway = SimulatedGateway(dict(devices), rtu)
    server = await asyncio.get_running_loop().create_server(lambda: _Session(gateway), host, port)
    gateway.port = server.sockets[0].getsockname()[1]
    try:
        yield gateway
    finally:
        server.close()
        gateway.drop_connections()


class _Session(asyncio.Protocol):
    def __init__(self, gateway: SimulatedGateway) -> None:
        self._gateway = gateway
        self._buffer = b""
        self._transport: asyncio.Transport

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport  # type: ignore[assignment]
        self._gateway.connections += 1
        self._gateway.transports.add(self._transport)

    def connection_lost(self, _error: Exception | None) -> None:
        self._gateway.transports.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= 8 and len(self._buffer) >= (size := self._frame_size()):
            frame, self._buffer = self._buffer[:size], self._buffer[size:]
            device_id, request = (
                (frame[0], frame[1:-2]) if self._gateway.rtu else (frame[6], frame[7:])
            )
            device = self._gateway.devices.get(device_id)
            if device is None or device.silent:
                continue
            reply = self._framed(frame, bytes([device_id]) + device.answer(request))
            if device.delay_seconds:
                asyncio.get_running_loop().call_later(device.delay_seconds, self._send, reply)
            else:
                self._send(reply)

    def _frame_size(self) -> int:
        if self._gateway.rtu:
            return 9 + self._buffer[6] if self._buffer[1] == _WRITE else 8
        return max(8, 6 + int.from_bytes(self._buffer[4:6]))

    def _framed(self, request: bytes, reply: bytes) -> bytes:
        if self._gateway.rtu:
            return reply + FramerRTU.compute_CRC(reply).to_bytes(2)
        return request[:4] + len(reply).to_bytes(2) + reply

    def _send(self, reply: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(reply)
