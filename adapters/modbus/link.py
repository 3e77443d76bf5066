"""One connection to a gateway, a device or a serial line. It takes one request at a time."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from adapters.modbus import networks
from adapters.modbus.decoding import Read
from adapters.modbus.devices import Endpoint, Transport
from gateway.core.errors import RelevoError
from gateway.core.messages import Message

ILLEGAL_ADDRESS, ILLEGAL_VALUE = 2, 3
_EXPLAINED_EXCEPTIONS = (1, ILLEGAL_ADDRESS, ILLEGAL_VALUE, 4, 6, 10, 11)
_SILENCES_BEFORE_RECONNECTING = 3  # a connection can die without closing

# pymodbus logs every timeout. Each fault is reported once, by whoever polls.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class _Request(NamedTuple):
    device_id: int
    function: int
    address: int


class DeviceError(RelevoError):
    def __init__(self, message: Message, exception_code: int | None = None) -> None:
        super().__init__("modbus_fault", message)
        self.exception_code = exception_code


class Link:
    def __init__(
        self, endpoint: Endpoint, timeout_seconds: float, allowed: Sequence[networks.Network]
    ) -> None:
        self.endpoint = endpoint
        self.timeout_seconds = timeout_seconds
        self._allowed = allowed
        self._client: AsyncModbusTcpClient | AsyncModbusSerialClient | None = None
        self._silences = 0

    @property
    def is_open(self) -> bool:
        return self._client is not None and self._client.connected

    async def open(self) -> None:
        self.close()
        client = self._client = await self._new_client()
        client.set_max_no_responses(2**30)
        started = time.monotonic()
        try:
            if await client.connect():
                return
        except (OSError, ValueError, ModbusException):  # pyserial's, for a format it cannot set
            pass
        if self.endpoint.transport is Transport.SERIAL:
            raise DeviceError(Message("modbus.port_unusable", endpoint=str(self.endpoint)))
        if time.monotonic() - started < 0.9 * self.timeout_seconds:
            raise DeviceError(Message("modbus.connection_refused", endpoint=str(self.endpoint)))
        raise DeviceError(Message("modbus.connection_timed_out", endpoint=str(self.endpoint)))

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client, self._silences = None, 0

    async def read(self, device_id: int, function: int, read: Read) -> list[int]:
        client = self._client
        assert client is not None
        send = client.read_holding_registers if function == 3 else client.read_input_registers
        request = _Request(device_id, function, read.address)
        answer = await self._ask(request, partial(send, count=read.quantity))
        if (given := len(answer.registers)) != read.quantity:
            await self._drain()
            cause = Message("modbus.short_read", given=given, asked=read.quantity)
            raise self._error(request, cause)
        return list(answer.registers)

    async def write(self, device_id: int, address: int, words: list[int]) -> None:
        assert self._client is not None
        send = partial(self._client.write_registers, values=words)
        await self._ask(_Request(device_id, 16, address), send)

    async def _new_client(self) -> AsyncModbusTcpClient | AsyncModbusSerialClient:
        transport, place, port, (baud_rate, parity, stop_bits) = self.endpoint
        if transport is Transport.SERIAL:
            return AsyncModbusSerialClient(
                place,
                baudrate=baud_rate,
                parity=parity,
                stopbits=stop_bits,
                timeout=self.timeout_seconds,
                retries=0,
                reconnect_delay=0,
            )
        try:
            address = await networks.resolve(place, self._allowed)
        except RelevoError as error:
            raise DeviceError(error.message) from None
        return AsyncModbusTcpClient(
            address,
            port=port,
            framer=FramerType.SOCKET if transport is Transport.TCP else FramerType.RTU,
            timeout=self.timeout_seconds,
            retries=0,
            reconnect_delay=0,
        )

    async def _ask(self, request: _Request, send: Callable[..., Awaitable[ModbusPDU]]) -> ModbusPDU:
        """Send one request. pymodbus skips a reply with another transaction id or device id."""
        try:
            answer = await send(request.address, device_id=request.device_id)
        except (ModbusException, OSError):
            cause = Message("modbus.no_answer") if self.is_open else Message("modbus.line_lost")
            self._silences += 1
            await self._drain()
            if self._silences >= _SILENCES_BEFORE_RECONNECTING:
                self.close()
            raise self._error(request, cause) from None
        self._silences = 0
        if answer.isError():
            code = answer.exception_code
            known = code if code in _EXPLAINED_EXCEPTIONS else "other"
            cause = Message(f"modbus.exception.{known}", number=code)
            raise self._error(request, cause, code)
        return answer

    async def _drain(self) -> None:
        """Wait for a late reply to arrive and be dropped, since RTU has no transaction id."""
        if self.endpoint.transport is not Transport.TCP and self.is_open:
            await asyncio.sleep(self.timeout_seconds / 2)

    def _error(self, request: _Request, cause: Message, code: int | None = None) -> DeviceError:
        where = request._asdict() | {"endpoint": self.endpoint}
        return DeviceError(Message("modbus.request_failed", cause=cause, **where), code)
