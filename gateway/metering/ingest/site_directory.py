"""A cache of sites for ingest, which cannot ask the database about every reading."""

import math
from datetime import datetime

from gateway.core.context import Transaction
from gateway.core.periods import ALWAYS
from gateway.registry.rules.records import is_code
from gateway.registry.store import sites


class SiteDirectory:
    """Remembers sites' ids, which never change, and their holders, until the registry does."""

    def __init__(self) -> None:
        self.ids: dict[str, int] = {}
        self.holdings: dict[str, tuple[sites.Holding, ...]] = {}
        self._histories: dict[tuple[sites.Holding, ...], tuple[sites.Holding, ...]] = {}
        self._handovers: dict[str, list[datetime]] = {}
        self.revision = -1  # of the registry
        self._now = ALWAYS.start
        self.repeated_at = -math.inf  # when its user last met a repeat, by `time.monotonic`

    async def learn(self, tx: Transaction, codes: set[str], held: set[str]) -> None:
        """Look up the ids of `codes`, and the holders of `held`, unless they are known."""
        self._now = tx.now
        revision = await sites.registry_revision(tx.conn)
        if revision != self.revision:
            self._handovers = await sites.handovers(tx.conn, list(self.ids)) if self.ids else {}
            self.holdings, self._histories, self.revision = {}, {}, revision
        if unknown := [code for code in codes.difference(self.ids) if is_code(code)]:
            self._handovers |= await sites.handovers(tx.conn, unknown)
            self.ids |= await sites.ids(tx.conn, unknown)
        if unknown := [code for code in held.difference(self.holdings) if code in self.ids]:
            for code, holdings in (await sites.holdings(tx.conn, unknown)).items():
                history = tuple(holdings)  # most sites have the same, so they share one copy
                self.holdings[code] = self._histories.setdefault(history, history)

    def holds(self, provider: str, site: str, instant: datetime) -> bool:
        for held in self.holdings.get(site, ()):
            if held.period.start <= instant < held.period.end:
                return held.provider == provider
        return False

    def was_anothers(self, site: str, instant: datetime) -> bool:
        """Say whether a site has changed provider since then."""
        times = self._handovers.get(site)
        return times is not None and any(instant < at <= self._now for at in times)
