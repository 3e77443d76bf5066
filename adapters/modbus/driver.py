"""The requests that one poll makes of one device."""

from datetime import datetime

from adapters.modbus import controller_map
from adapters.modbus.controller_map import ORDERS, STATUS
from adapters.modbus.decoding import Read, Registers, Sample, decode, plan_reads
from adapters.modbus.devices import Device
from adapters.modbus.link import ILLEGAL_ADDRESS, ILLEGAL_VALUE, DeviceError, Link
from adapters.modbus.template import CONTROLLER, Template
from gateway.core.messages import Message
from gateway.delivery.rules.books import Book


class Driver:
    def __init__(self, device: Device, template: Template) -> None:
        self.device = device
        self.template = template
        self.is_controller = device.template == CONTROLLER
        self.word_order = device.word_order or template.word_order
        self._reads = [STATUS] if self.is_controller else self._plan(template.max_gap)
        self._heartbeat = 0

    async def read(self, link: Link) -> Registers:
        try:
            return await self._read(link, self._reads)
        except DeviceError as error:
            # Some firmware refuses a read that crosses registers which it does not have.
            is_refusal = error.exception_code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE)
            if self.is_controller or not is_refusal or self._reads == self._plan(0):
                raise
        registers = await self._read(link, self._plan(0))
        self._reads = self._plan(0)
        return registers

    def measure(self, registers: Registers) -> Sample:
        sample = decode(self.template, registers, self.word_order, self.device.ct_ratio)
        if not self.is_controller:
            return sample
        self._require_signature(registers)
        return controller_map.valid_part(sample, registers)

    async def write(self, link: Link, status: Registers, book: Book, now: datetime) -> None:
        """Write all the order registers in one request, and read them back."""
        self._require_signature(status)
        self._heartbeat += 1
        words = controller_map.encode_orders(book, now, self._heartbeat)
        await link.write(self.device.device_id, ORDERS.address, words)
        found = await link.read(self.device.device_id, 3, ORDERS)
        for address, (written, kept) in enumerate(zip(words, found, strict=True), ORDERS.address):
            if written != kept:
                raise DeviceError(
                    Message(
                        "modbus.order_not_kept",
                        name=self._name,
                        address=address,
                        kept=kept,
                        written=written,
                    )
                )

    @property
    def _name(self) -> Message:
        return Message(
            "modbus.device", device_id=self.device.device_id, endpoint=self.device.endpoint
        )

    def _require_signature(self, status: Registers) -> None:
        if not self.is_controller or not controller_map.is_controller(status):
            raise DeviceError(
                Message(
                    "modbus.not_a_controller",
                    name=self._name,
                    signature=controller_map.SIGNATURE,
                    version=controller_map.VERSION,
                )
            )

    def _plan(self, max_gap: int) -> list[Read]:
        return plan_reads(self.template.points.values(), max_gap, self.template.max_registers)

    async def _read(self, link: Link, reads: list[Read]) -> Registers:
        registers: dict[int, int] = {}
        for read in reads:
            words = await link.read(self.device.device_id, self.template.function, read)
            registers.update(enumerate(words, read.address))
        return registers
