"""A cache of sites for ingest, which cannot ask the database about every reading."""

import math
import time
from datetime import datetime, timedelta
from decimal import Decimal

from gateway.core.context import Transaction
from gateway.core.periods import ALWAYS
from gateway.metering.store import site_ranges
from gateway.registry.rules.records import is_code
from gateway.registry.store import sites

# Orders' settings differ from this process's only across a restart, its own or another's.
_SETTINGS_KEPT_SECONDS = 10


class SiteDirectory:
    """Remembers sites' ids for ever, and their holders and ranges until the registry changes.

    Ranges and reach follow the widest of today's settings and of recent orders' settings. The
    roll-up then judges each quarter-hour by its own. A caller keeps one from batch to batch.
    """

    def __init__(self) -> None:
        self.ids: dict[str, int] = {}
        self.holdings: dict[str, tuple[sites.Holding, ...]] = {}
        self._histories: dict[tuple[sites.Holding, ...], tuple[sites.Holding, ...]] = {}
        self._handovers: dict[str, list[datetime]] = {}
        self.most_kw: dict[int, float] = {}  # that each site's items may show, by its id
        self.reach = timedelta()  # how far outside a quarter-hour a reading still affects it
        self._ratio = Decimal(0)  # of `most_kw` to a site's highest power
        self._settings_read_at = -math.inf  # by `time.monotonic`
        self._revision = -1  # of the registry
        self._now = ALWAYS.start
        self.repeated_at = -math.inf  # when its user last met a repeat, by `time.monotonic`

    async def learn(self, tx: Transaction, codes: set[str], held: set[str]) -> None:
        """Look up the ids of `codes`, and the holders of `held`, unless they are known."""
        self._now = tx.now
        revision = await sites.registry_revision(tx.conn)
        if revision != self._revision:
            self._handovers = await sites.handovers(tx.conn, list(self.ids)) if self.ids else {}
            self.holdings, self._histories, self.most_kw, self._revision = {}, {}, {}, revision
        if unknown := [code for code in codes.difference(self.ids) if is_code(code)]:
            self._handovers |= await sites.handovers(tx.conn, unknown)
            self.ids |= await sites.ids(tx.conn, unknown)
        if unknown := [code for code in held.difference(self.holdings) if code in self.ids]:
            for code, holdings in (await sites.holdings(tx.conn, unknown)).items():
                history = tuple(holdings)  # most sites have the same, so they share one copy
                self.holdings[code] = self._histories.setdefault(history, history)

    async def learn_ranges(self, tx: Transaction, codes: set[str]) -> None:
        """Look up the ranges of the sites that `learn` has just found, unless they are known."""
        if time.monotonic() - self._settings_read_at > _SETTINGS_KEPT_SECONDS:
            since = tx.now - tx.gateway.raw_retention
            seconds, ratio = await site_ranges.widest_settings(tx.conn, tx.order_settings, since)
            self.reach, self._settings_read_at = timedelta(seconds=seconds), time.monotonic()
            if ratio != self._ratio:
                self.most_kw, self._ratio = {}, ratio
        ids, known = self.ids, self.most_kw
        if len(known) < len(ids) and (
            unknown := [code for code in codes if code in ids and ids[code] not in known]
        ):
            found = await site_ranges.highest_kw(tx.conn, unknown)
            self.most_kw |= {site_id: kw * float(self._ratio) for site_id, _, kw in found}

    def holds(self, provider: str, site: str, instant: datetime) -> bool:
        for held in self.holdings.get(site, ()):
            if held.period.start <= instant < held.period.end:
                return held.provider == provider
        return False

    def was_anothers(self, site: str, instant: datetime) -> bool:
        """Say whether a site has changed provider since then."""
        times = self._handovers.get(site)
        return times is not None and any(instant < at <= self._now for at in times)
