"""Reads one device once, and works out what may be wrong with its settings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from adapters.modbus import controller_map
from adapters.modbus.controller_map import Header
from adapters.modbus.decoding import Read, decode_point, is_plausible
from adapters.modbus.devices import Device
from adapters.modbus.driver import Driver
from adapters.modbus.link import DeviceError, Link
from adapters.modbus.networks import Network
from adapters.modbus.registers import WordOrder
from adapters.modbus.template import Point, Template
from gateway.core.messages import Message


@dataclass(slots=True)
class Finding:
    quantity: str
    address: int
    type: str
    words: list[int] | None = None
    value: float | None = None
    problem: Message | None = None


@dataclass(slots=True)
class Probe:
    findings: list[Finding] = field(default_factory=list)
    hints: list[Message] = field(default_factory=list)
    orders: Header | None = None
    acknowledged_revision: int | None = None

    @property
    def is_sound(self) -> bool:
        return not self.hints and not any(finding.problem for finding in self.findings)


async def probe(
    device: Device, template: Template, allowed: Sequence[Network], max_kw: float | None
) -> Probe:
    """Read a device once, writing nothing. Raises DeviceError if it does not answer at all."""
    link = Link(device.endpoint, device.patience_seconds, allowed)
    try:
        await link.open()
        return await _Prober(link, Driver(device, template), max_kw).run()
    finally:
        link.close()


class _Prober:
    def __init__(self, link: Link, driver: Driver, max_kw: float | None) -> None:
        self._link = link
        self._driver = driver
        self._max_kw = max_kw
        self._function: int = driver.template.function
        self._order = driver.word_order

    async def run(self) -> Probe:
        result = Probe([await self._find(*each) for each in self._driver.template.points.items()])
        if self._driver.is_controller:
            await self._add_orders(result)
        elif not result.is_sound:
            result.hints = await self._hints()
        elif not any(f.value is not None for f in result.findings if f.quantity != "q_kvar"):
            result.hints = [Message("modbus.no_value")]
        return result

    async def _find(self, name: str, point: Point) -> Finding:
        finding = Finding(name, point.address, point.type)
        try:
            finding.words = await self._read(self._function, point.address, point.type.registers)
        except DeviceError as error:
            if error.exception_code is None:
                raise
            finding.problem = error.message
            return finding
        finding.value = self._value(point, finding.words, self._order)
        if finding.value is not None and not is_plausible(name, finding.value, self._max_kw):
            finding.problem = Message("modbus.implausible", name=name)
        return finding

    async def _hints(self) -> list[Message]:
        """Try each usual mistake, and name those whose correction makes every value plausible."""
        function, order = self._function, self._order
        other = 4 if function == 3 else 3
        trials = {
            Message("modbus.words_swapped", other=order.other): (function, 0, order.other),
            Message("modbus.addresses_high"): (function, -1, order),
            Message("modbus.addresses_low"): (function, 1, order),
            Message("modbus.other_function", other_function=other): (other, 0, order),
        }
        hints = []
        for hint, trial in trials.items():
            with suppress(DeviceError):
                if values := await self._plausible_values(*trial):
                    hints.append(Message("modbus.would_give", hint=hint, values=values))
        return hints or [Message("modbus.no_correction")]

    async def _plausible_values(self, function: int, shift: int, order: WordOrder) -> str | None:
        values = {}
        for name, point in self._driver.template.points.items():
            if not 0 <= point.address + shift <= 0x10000 - point.type.registers:
                return None
            words = await self._read(function, point.address + shift, point.type.registers)
            value = self._value(point, words, order)
            if value is None or not is_plausible(name, value, self._max_kw):
                return None
            values[name] = value
        shown = ", ".join(f"{name} {value:,.3f}" for name, value in values.items())
        return shown if any(values.values()) else None

    async def _add_orders(self, result: Probe) -> None:
        try:
            status = await self._driver.read(self._link)
            sample = self._driver.measure(status)
            words = await self._read(3, *controller_map.ORDERS)
        except DeviceError as error:
            result.hints.append(error.message)
            return
        for finding in result.findings:
            if getattr(sample, finding.quantity) is None:
                finding.value = finding.problem = None
        result.orders, _ = controller_map.decode_orders(words)
        result.acknowledged_revision = controller_map.acknowledged(status)

    async def _read(self, function: int, address: int, quantity: int) -> list[int]:
        if not self._link.is_open:
            await self._link.open()
        device_id = self._driver.device.device_id
        return await self._link.read(device_id, function, Read(address, quantity))

    def _value(self, point: Point, words: list[int], order: WordOrder) -> float | None:
        return decode_point(point, words, order, self._driver.device.ct_ratio)
