"""The MQTT transport: each book is a retained message on its login's topic."""

from collections.abc import Awaitable, Callable, Collection, Sequence

from adapters.mqtt.books import encode_book
from adapters.mqtt.connection import Publication
from adapters.mqtt.topics import Channel, topic
from gateway.core.database.connections import Connection
from gateway.delivery.rules.books import StoredBook
from gateway.delivery.transport import PushedTransport

Publish = Callable[[Sequence[Publication]], Awaitable[list[bool]]]


class MqttTransport(PushedTransport):
    takes_copies = True  # every login may read its book at the broker
    publish: Publish | None = None  # the active dispatcher's connection

    async def claim(self, _conn: Connection, logins: Sequence[str]) -> Collection[str]:
        return logins

    async def push(self, books: Sequence[StoredBook]) -> Sequence[bool]:
        if self.publish is None:
            return [False] * len(books)
        return await self.publish(
            [
                Publication(topic(b.party, b.login, Channel.ORDERS), encode_book(b), retain=True)
                for b in books
            ]
        )
