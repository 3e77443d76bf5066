"""What a broker's CONNACK says that it cannot do, of all that Relevo needs."""

from contextlib import suppress
from dataclasses import dataclass

import mqtt5

from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError, connect
from gateway.core.messages import Message

# Mosquitto has one limit for all its clients, so it must fit the largest order book.
MAX_PACKET_BYTES = 16 * 2**20

_LEAST_PACKET_BYTES = 2**20
_LEAST_SESSION_DAYS = 7


@dataclass(frozen=True, slots=True)
class Abilities:
    welcome: mqtt5.ConnAckPacket  # the answer to a client that asked for a session with no end

    def lacking(self, ingest_slots: int = 1) -> list[Message]:
        """Return what the broker lacks, without which orders or readings are lost."""
        offer = self.welcome
        seconds, size = offer.session_expiry_interval, offer.max_packet_size
        lacks = {
            Message("runtime.broker_lacks_retention"): not offer.retain_available,
            Message("runtime.broker_lacks_qos"): offer.max_qos == mqtt5.QoS.AT_MOST_ONCE,
            Message("runtime.broker_lacks_wildcards"): not offer.wildcard_subscription_available,
            Message(
                "runtime.broker_lacks_session_expiry",
                least_session_days=_LEAST_SESSION_DAYS,
                seconds=seconds,
            ): (seconds is not None and seconds < _LEAST_SESSION_DAYS * 86400),
            Message(
                "runtime.broker_lacks_packet_size",
                least_packet_bytes=_LEAST_PACKET_BYTES,
                size=size,
            ): (size is not None and size < _LEAST_PACKET_BYTES),
            Message("runtime.broker_lacks_sharing", ingest_slots=ingest_slots): (
                ingest_slots > 1 and not offer.shared_subscription_available
            ),
        }
        return [ability for ability, is_lacking in lacks.items() if is_lacking]

    def limits(self) -> list[Message]:
        """Return the broker's limits that only a large installation would meet."""
        found = []
        if not self.welcome.shared_subscription_available:
            found.append(Message("runtime.broker_one_ingest"))
        if (size := self.welcome.max_packet_size or MAX_PACKET_BYTES) < MAX_PACKET_BYTES:
            found.append(
                Message(
                    "runtime.broker_small_packets", size=size, max_packet_bytes=MAX_PACKET_BYTES
                )
            )
        return found


async def ask(address: Address, client_id: str) -> Abilities:
    """Read a broker's abilities. It names its cap on sessions only if asked for more."""
    async with connect(address, client_id, keep_session=True) as broker:
        assert broker.welcome is not None
        broker.end_session()
        return Abilities(broker.welcome)


async def accepts_login(login: Address) -> bool:
    """Say whether the broker is up and accepts this username and password."""
    with suppress(BrokerError):
        async with connect(login, login.username or "", keep_session=False):
            return True
    return False
