"""One message from the field, as ingest takes it."""

from collections.abc import Sequence
from typing import NamedTuple

from gateway.metering.rules.readings import Item, Refused, Sender
from gateway.registry.rules.records import Party


class Envelope(NamedTuple):
    sender: Sender | None  # None for the gateway's own staff and pollers, who may name any site
    payload: bytes
    items: Sequence[Item]

    def claimed_site(self, index: int) -> str | None:
        """Return the site that an item speaks for, whether or not its sender may."""
        if self.sender and self.sender.party is Party.SITE:
            return self.sender.code
        return self.items[index].site


RefusedItem = tuple[Envelope, int, Refused]  # with its index among the envelope's items
