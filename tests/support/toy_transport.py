"""Two transports that exist only in tests, and use nothing but the `Transport` seam."""

from dataclasses import replace

from gateway.delivery import books
from gateway.delivery.transport import PushedTransport, Transport
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.store_readings import store_batch
from gateway.metering.rules.readings import Envelope, Reading, Sender
from gateway.registry.rules.records import Party


class ToyTransport(Transport):
    """One site that pulls its book. Use `gateway`, which has the toy first in its table."""

    def __init__(self, gateway, site):
        self.gateway = replace(gateway, extensions=[self, *gateway.extensions])
        self.site, self.book = site, None

    async def claim(self, _conn, logins):
        return {self.site} & set(logins)

    async def pull(self):
        self.book = (await books.pull(self.gateway, {self.site: None}))[self.site]
        now = (await self.gateway.read_clock())["now"]
        await books.record_sent(self.gateway, [(self.site, self.book.revision, now)])

    async def acknowledge(self):
        return await books.acknowledge(self.gateway, [(self.site, self.book.revision)])

    async def report(self, kw_by_time):
        readings = [Reading(None, at, kw) for at, kw in kw_by_time.items()]
        envelope = Envelope(Sender(Party.SITE, self.site), b"", readings)
        return await store_batch(self.gateway, [envelope], SiteDirectory())


class PushedToyTransport(ToyTransport, PushedTransport):
    """The same site, which is given its book by `books.send_due`."""

    async def push(self, given):
        for book in given:
            self.book = book.read()
        return [True] * len(given)
