"""Which Modbus devices a site may be given."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adapters.modbus import networks
from adapters.modbus.devices import Device
from adapters.modbus.template import Template, find
from gateway.core.errors import InvalidError

_LONGEST_PERIOD_SECONDS = 12


@dataclass(frozen=True, slots=True)
class ModbusPolicy:
    templates: Mapping[str, Template]
    networks: Sequence[networks.Network]

    async def objections(self, devices: Mapping[str, Device]) -> dict[str, InvalidError]:
        """What is wrong with each site's device. Names are resolved; nothing is connected to."""
        hosts = list({device.host for device in devices.values() if device.host})
        by_host = dict(zip(hosts, await asyncio.gather(*map(self._objection, hosts)), strict=True))
        found = {}
        for code, device in devices.items():
            try:
                find(self.templates, device.template)
            except InvalidError as error:
                found[code] = error
            if device.host and (objection := by_host[device.host]):
                found[code] = objection
        return found

    async def _objection(self, host: str) -> InvalidError | None:
        try:
            await networks.resolve(host, self.networks)
        except InvalidError as error:
            return error
        return None


def warnings(devices: Mapping[str, Device]) -> list[str]:
    slow = [code for code, d in devices.items() if d.poll_seconds > _LONGEST_PERIOD_SECONDS]
    if not slow:
        return []
    more = f" and {len(slow) - 1} more" if len(slow) > 1 else ""
    limit = f"{_LONGEST_PERIOD_SECONDS} s that PO 15.2 asks of telemetry"
    return [f"poll_seconds of site {slow[0]}{more} is over the {limit}."]
