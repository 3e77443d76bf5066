"""The topics: relevo/v1/{sites or providers}/{code}/{channel}."""

import re
from enum import StrEnum
from functools import lru_cache

from gateway.metering.rules.readings import Sender
from gateway.registry.rules.records import CODE_PATTERN, Party


class Channel(StrEnum):
    TELEMETRY = "telemetry"
    ACKS = "acks"
    ORDERS = "orders"
    RESEND = "resend"


ALL_TELEMETRY = [f"relevo/v1/{party}s/+/{Channel.TELEMETRY}" for party in Party]
ALL_ACKS = [f"relevo/v1/{party}s/+/{Channel.ACKS}" for party in Party]

# What Mosquitto says of itself. Other brokers may not.
SYS_DROPPED = "$SYS/broker/publish/messages/dropped"
SYS_STORED = "$SYS/broker/store/messages/count"
SYS_CLIENTS = "$SYS/broker/clients/connected"

_TOPIC = re.compile(rf"relevo/v1/(site|provider)s/({CODE_PATTERN})/({'|'.join(Channel)})")
_LONGEST = 128  # more than any valid topic, and all that the cache keeps of one
_PARTIES = {party.value: party for party in Party}
_CHANNELS = {channel.value: channel for channel in Channel}


def topic(party: Party, code: str, channel: Channel) -> str:
    return f"relevo/v1/{party}s/{code}/{channel}"


def parse(name: str) -> tuple[Sender, Channel] | None:
    return _parse(name[:_LONGEST])


@lru_cache(maxsize=2**14)
def _parse(name: str) -> tuple[Sender, Channel] | None:
    match = _TOPIC.fullmatch(name)
    if match is None:
        return None
    return Sender(_PARTIES[match[1]], match[2]), _CHANNELS[match[3]]
