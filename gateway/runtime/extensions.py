"""The table of what plugs into the shared code: the demand services and the transports."""

from adapters.modbus.template import load_templates
from gateway.delivery.transport import Transport
from gateway.monitoring.iec104.points import StationAddress
from gateway.orders.new_readings import InterruptionReadings
from gateway.runtime.settings import Settings
from gateway.transports.modbus.transport import ModbusTransport
from gateway.transports.mqtt.transport import MqttTransport

# These workers only pass on what others work out. Each saves 7 MB by not importing the services.
_WITHOUT_SERVICES = ("ingest", "dispatch", "poll", "iec104")


def services() -> list[object]:
    """Return the parts of every demand service."""
    from gateway.activations.following import OrdersFollower
    from gateway.capacity.service import CAPACITY
    from gateway.interruptibility.service import INTERRUPTIBILITY

    return [OrdersFollower(), *CAPACITY.parts, *INTERRUPTIBILITY.parts]


def transports(settings: Settings) -> list[Transport]:
    """Return the transports. A login belongs to the first that claims it, and MQTT claims all."""
    return [
        ModbusTransport(load_templates(settings.modbus_templates), settings.modbus_networks),
        MqttTransport(),
    ]


def for_role(role: str, settings: Settings) -> list[object]:
    own = [] if role in _WITHOUT_SERVICES else services()
    if role in ("api", "verify"):
        from gateway.runtime import notification_channels

        own.append(notification_channels.from_settings(settings))
    station = StationAddress(settings.iec104_common_address)
    return [*own, InterruptionReadings(), *transports(settings), station]
