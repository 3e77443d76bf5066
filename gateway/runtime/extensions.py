"""The table of what plugs into the shared code: the demand services and the transports."""

from gateway.capacity.service import CAPACITY
from gateway.interruptibility.service import INTERRUPTIBILITY

SERVICES = [CAPACITY, INTERRUPTIBILITY]


def for_gateway() -> list[object]:
    return [part for service in SERVICES for part in service.parts]
