"""The seam through which books reach sites and providers. Each login has one transport.

A transport that is pulled calls `books.pull` and then `books.record_sent`. One that is pushed is
given its books. Both pass on what comes back with `books.acknowledge` and ingest's `store_batch`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence

from gateway.core.database.connections import Connection
from gateway.delivery.rules.books import StoredBook


class Transport(ABC):
    @abstractmethod
    async def claim(self, conn: Connection, logins: Sequence[str]) -> Collection[str]:
        """Return those of `logins` that this transport carries. Only it can make them sent."""

    async def is_about_to_send(self, _conn: Connection, /) -> bool:
        """Say whether an order is moments from being pulled, so that a sandbox's clock waits."""
        return False


class PushedTransport(Transport):
    takes_copies = False  # of other transports' books too, which does not make those sent

    @abstractmethod
    async def push(self, books: Sequence[StoredBook]) -> Sequence[bool]:
        """Send these books, and say whether each was taken. It gets them until they are acked."""
