"""The Modbus transport: which logins it carries, and which devices a site may be given."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from prometheus_client import Counter

from adapters.modbus import networks
from adapters.modbus.devices import Device
from adapters.modbus.template import Template, find
from gateway.core.database.connections import Connection
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.delivery.transport import Transport
from gateway.metering.rules.site_health import REQUIRED_PERIOD_SECONDS
from gateway.registry.rules.edits import Fields
from gateway.registry.site_checks import DeviceChecks
from gateway.transports.modbus import store

POLLS = Counter("relevo_modbus_polls", "Polls of Modbus devices.")
ERRORS = Counter("relevo_modbus_errors", "Polls and connections that failed.")
MISSED = Counter("relevo_modbus_polls_missed", "Polls skipped because their line was busy.")
DROPPED = Counter("relevo_modbus_readings_dropped", "Readings lost to a long database outage.")


@dataclass(frozen=True, slots=True)
class ModbusTransport(Transport, DeviceChecks):
    """The poller pulls books, and one counts as sent only once its controller holds it."""

    templates: Mapping[str, Template]
    networks: Sequence[networks.Network]

    async def claim(self, conn: Connection, logins: Sequence[str]) -> Collection[str]:
        return await store.controllers(conn) & set(logins)

    async def is_about_to_send(self, conn: Connection) -> bool:
        return await store.any_working_controller_waits(conn)

    async def errors(self, devices: Mapping[str, Fields]) -> dict[str, InvalidError]:
        """Return what is wrong with each device. Names are resolved; nothing is connected to."""
        parsed = {code: Device.parse(fields) for code, fields in devices.items()}
        hosts = list({device.host for device in parsed.values() if device.host})
        by_host = dict(zip(hosts, await asyncio.gather(*map(self._host_error, hosts)), strict=True))
        found = {}
        for code, device in parsed.items():
            try:
                find(self.templates, device.template)
            except InvalidError as error:
                found[code] = error
            if device.host and (host_error := by_host[device.host]):
                found[code] = host_error
        return found

    async def conflicts(self, conn: Connection, codes: Sequence[str]) -> dict[str, ConflictError]:
        return {
            code: ConflictError("controller_taken", other=other)
            for code, other in (await store.shared_controllers(conn, codes)).items()
        }

    def warnings(self, devices: Mapping[str, Fields]) -> list[Message]:
        seconds = REQUIRED_PERIOD_SECONDS
        slow = [code for code, d in devices.items() if Device.parse(d).poll_seconds > seconds]
        if not slow:
            return []
        site, more, count = slow[0], len(slow) - 1, len(slow)
        return [Message("modbus.polled_slowly", count=count, site=site, seconds=seconds, more=more)]

    async def _host_error(self, host: str) -> InvalidError | None:
        try:
            await networks.resolve(host, self.networks)
        except InvalidError as error:
            return error
        return None
