"""What a broker's CONNACK says that it cannot do, of all that Relevo needs."""

from dataclasses import dataclass

import mqtt5

from adapters.mqtt.address import Address
from adapters.mqtt.connection import connect

# Mosquitto has one limit for all its clients, so it must fit the largest order book.
MAX_PACKET_BYTES = 16 * 2**20

_LEAST_PACKET_BYTES = 2**20
_LEAST_SESSION_DAYS = 7


@dataclass(frozen=True, slots=True)
class Abilities:
    welcome: mqtt5.ConnAckPacket  # the answer to a client that asked for a session with no end

    def lacking(self, ingest_slots: int = 1) -> list[str]:
        """Without any of these, orders or readings are lost."""
        offer = self.welcome
        seconds, size = offer.session_expiry_interval, offer.max_packet_size
        lacks = {
            "retained messages": not offer.retain_available,
            "QoS 1": offer.max_qos == mqtt5.QoS.AT_MOST_ONCE,
            "wildcard subscriptions": not offer.wildcard_subscription_available,
            f"a session expiry of {_LEAST_SESSION_DAYS} days or more (it allows {seconds} s)": (
                seconds is not None and seconds < _LEAST_SESSION_DAYS * 86400
            ),
            f"a packet size of {_LEAST_PACKET_BYTES} bytes or more (it allows {size})": (
                size is not None and size < _LEAST_PACKET_BYTES
            ),
            f"shared subscriptions, which ingest's {ingest_slots} slots need": (
                ingest_slots > 1 and not offer.shared_subscription_available
            ),
        }
        return [ability for ability, is_lacking in lacks.items() if is_lacking]

    def limits(self) -> list[str]:
        """What only a large installation would meet."""
        found = []
        if not self.welcome.shared_subscription_available:
            found.append("It has no shared subscriptions, so only one ingest works at a time.")
        if (size := self.welcome.max_packet_size or MAX_PACKET_BYTES) < MAX_PACKET_BYTES:
            found.append(f"It refuses an order book over {size} bytes. Allow {MAX_PACKET_BYTES}.")
        return found


async def ask(address: Address, client_id: str) -> Abilities:
    """A broker names its cap on sessions only to a client that asks for more."""
    async with connect(address, client_id, keep_session=True) as broker:
        assert broker.welcome is not None
        broker.end_session()
        return Abilities(broker.welcome)
