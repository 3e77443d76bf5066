"""One running `serve`, as its HTTP interface sees it."""

import asyncio
from dataclasses import dataclass, field

from gateway.core import members
from gateway.core.context import Gateway
from gateway.core.database.connections import OUTAGES
from gateway.core.errors import cause_of
from gateway.core.messages import Message
from gateway.runtime.broker import AbilityWatch, BrokerLogins
from gateway.runtime.certificates import Certificate
from gateway.runtime.supervisor import Worker

_HEALTH_SECONDS = 2

Faults = dict[str, str | None]


@dataclass(slots=True)
class Node:
    gateway: Gateway
    elsewhere: tuple[str, ...] = ()  # the roles that it reports on and does not run
    workers: dict[str, Worker] = field(default_factory=dict)
    logins: BrokerLogins | None = None
    broker: AbilityWatch | None = None
    _asking: set[asyncio.Task[Faults]] = field(default_factory=set)

    async def apply_logins(self) -> list[Message]:
        if self.logins is None:
            return [Message("runtime.broker_external")]
        return await self.logins.apply()

    async def apply_certificate(self, certificate: Certificate) -> None:
        if self.logins:
            await self.logins.renew(certificate)

    async def health(self) -> Faults:
        # Cancelling a query waits for the server too, so this does not wait for the cancellation.
        asking = asyncio.create_task(self._ask_database())
        self._asking.add(asking)
        asking.add_done_callback(self._asking.discard)
        await asyncio.wait([asking], timeout=_HEALTH_SECONDS)
        found = self._unknown("no answer in time") if asking.cancel() else asking.result()
        if self.broker and self.broker.fault:
            found["broker"] = str(self.broker.fault)
        return found | {role: worker.fault for role, worker in self.workers.items()}

    async def _ask_database(self) -> Faults:
        try:
            await self.gateway.read_clock()
            others = await members.faults(self.gateway, self.elsewhere) if self.elsewhere else {}
        except OUTAGES as error:
            return self._unknown(str(cause_of(error)))
        return {"database": None, **others}

    def _unknown(self, cause: str) -> Faults:
        return {"database": cause, **dict.fromkeys(self.elsewhere, "unknown without the database")}
