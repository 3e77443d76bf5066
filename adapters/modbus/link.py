"""One connection to a gateway, a device or a serial line. It takes one request at a time."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from adapters.modbus import networks
from adapters.modbus.decoding import Read
from adapters.modbus.devices import Endpoint, Transport
from gateway.core.errors import RelevoError

ILLEGAL_ADDRESS, ILLEGAL_VALUE = 2, 3
_EXCEPTIONS = {
    1: "it does not have this function; meters use 3 or 4",
    ILLEGAL_ADDRESS: "it has no such register; addresses are zero-based, so 40001 in a manual is 0",
    ILLEGAL_VALUE: "it refuses this value, or this many registers",
    4: "it has failed",
    6: "it is busy",
    10: "its gateway has no path to it; check device_id",
    11: "its gateway had no answer from it; check device_id, the wiring and the baud rate",
}
_SILENCES_BEFORE_RECONNECTING = 3  # a connection can die without closing

# pymodbus logs every timeout. Each fault is reported once, by whoever polls.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class DeviceError(RelevoError):
    def __init__(self, detail: str, exception_code: int | None = None) -> None:
        super().__init__("modbus_fault", detail)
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
            cause = "check that the port exists, is free, and may be used by Relevo's user"
        elif time.monotonic() - started < 0.9 * self.timeout_seconds:
            cause = "it was refused, or there is no route. Check the host and port"
        else:
            cause = "nothing answered in time. Check the host, the link and any firewall"
        raise DeviceError(f"Cannot connect to {self.endpoint}: {cause}.")

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client, self._silences = None, 0

    async def read(self, device_id: int, function: int, read: Read) -> list[int]:
        client = self._client
        assert client is not None
        request = client.read_holding_registers if function == 3 else client.read_input_registers
        what = (device_id, function, read.address)
        answer = await self._ask(
            lambda: request(read.address, count=read.quantity, device_id=device_id), *what
        )
        if len(answer.registers) != read.quantity:
            await self._drain()
            raise self._error(
                *what, f"it gave {len(answer.registers)} of {read.quantity} registers"
            )
        return list(answer.registers)

    async def write(self, device_id: int, address: int, words: list[int]) -> None:
        client = self._client
        assert client is not None
        await self._ask(
            lambda: client.write_registers(address, words, device_id=device_id),
            device_id,
            16,
            address,
        )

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
            raise DeviceError(error.detail) from None
        return AsyncModbusTcpClient(
            address,
            port=port,
            framer=FramerType.SOCKET if transport is Transport.TCP else FramerType.RTU,
            timeout=self.timeout_seconds,
            retries=0,
            reconnect_delay=0,
        )

    async def _ask(
        self, send: Callable[[], Awaitable[ModbusPDU]], device_id: int, function: int, address: int
    ) -> ModbusPDU:
        """pymodbus skips a reply with another transaction id or device id."""
        try:
            answer = await send()
        except (ModbusException, OSError):
            cause = "no valid answer in time" if self.is_open else "the connection was lost"
            self._silences += 1
            await self._drain()
            if self._silences >= _SILENCES_BEFORE_RECONNECTING:
                self.close()
            raise self._error(device_id, function, address, cause) from None
        self._silences = 0
        if answer.isError():
            code = answer.exception_code
            cause = f"exception {code}: {_EXCEPTIONS.get(code, 'see its manual')}"
            raise self._error(device_id, function, address, cause, code)
        return answer

    async def _drain(self) -> None:
        """RTU has no transaction id, so a late reply must arrive and be dropped first."""
        if self.endpoint.transport is not Transport.TCP and self.is_open:
            await asyncio.sleep(self.timeout_seconds / 2)

    def _error(
        self, device_id: int, function: int, address: int, cause: str, code: int | None = None
    ) -> DeviceError:
        return DeviceError(
            f"Device {device_id} at {self.endpoint}, function {function}, wire address {address}: "
            f"{cause}.",
            code,
        )
