"""Activation notices, for anyone to read."""

import asyncio
from dataclasses import dataclass, field
from datetime import datetime
from time import monotonic

from gateway.capacity.ordering import store
from gateway.capacity.ordering.rules.notices import Notice
from gateway.core.context import Gateway
from gateway.core.database.connections import Page
from gateway.core.periods import Period
from gateway.orders.rules.orders import ActivationKind

_KEPT_SECONDS = 1


@dataclass(slots=True)
class NoticeBoard:
    """Serves notices to any number of readers on one connection, with one query a second."""

    gateway: Gateway
    _turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    _kept: dict[object, tuple[datetime, list[Notice]]] = field(default_factory=dict)
    _kept_until: float = 0

    async def search(
        self, page: Page, window: Period, kind: ActivationKind | None
    ) -> tuple[datetime, list[Notice]]:
        """Return the time at which the notices were read, and the notices."""
        key = (page, window, kind)
        async with self._turn:
            if monotonic() >= self._kept_until:
                self._kept.clear()
            if key not in self._kept:
                async with self.gateway.read() as tx:
                    found = await store.search_notices(tx.conn, page, window, kind, tx.now)
                if not self._kept:
                    self._kept_until = monotonic() + _KEPT_SECONDS
                self._kept[key] = tx.now, found
            return self._kept[key]
