"""The table of what plugs into the shared code: the demand services and the transports."""

from adapters.modbus.template import load_templates
from gateway.activations.following import OrdersFollower
from gateway.capacity.service import CAPACITY
from gateway.delivery.transport import Transport
from gateway.interruptibility.service import INTERRUPTIBILITY
from gateway.runtime.settings import Settings
from gateway.transports.modbus.transport import ModbusTransport
from gateway.transports.mqtt.transport import MqttTransport

SERVICES = [CAPACITY, INTERRUPTIBILITY]


def transports(settings: Settings) -> list[Transport]:
    """Return the transports. A login belongs to the first that claims it, and MQTT claims all."""
    return [
        ModbusTransport(load_templates(settings.modbus_templates), settings.modbus_networks),
        MqttTransport(),
    ]


def for_gateway(settings: Settings) -> list[object]:
    parts = (part for service in SERVICES for part in service.parts)
    return [OrdersFollower(), *parts, *transports(settings)]
