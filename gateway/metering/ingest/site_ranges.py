"""A cache of how much power each site's readings may show, and of how far a reading reaches."""

import math
import time
from datetime import timedelta
from decimal import Decimal

from gateway.core.context import Transaction
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.store import site_ranges

# Orders' settings differ from this process's only across a restart, its own or another's.
_SETTINGS_KEPT_SECONDS = 10


class SiteRanges:
    """Ranges and reach follow the widest of today's settings and of recent orders' settings.

    The roll-up then judges each quarter-hour by its own.
    """

    def __init__(self) -> None:
        self.most_kw: dict[int, float] = {}  # by site id
        self.reach = timedelta()
        self._basis = (-1, Decimal(0))  # the registry's revision, and the ratio
        self._ratio = Decimal(0)
        self._settings_read_at = -math.inf  # by `time.monotonic`

    async def learn(self, tx: Transaction, codes: set[str], directory: SiteDirectory) -> None:
        """Look up those of `codes` that `directory` has just learnt, unless they are known."""
        if time.monotonic() - self._settings_read_at > _SETTINGS_KEPT_SECONDS:
            seconds, self._ratio = await site_ranges.widest_settings(
                tx.conn, tx.order_settings, tx.now - tx.gateway.raw_retention
            )
            self.reach, self._settings_read_at = timedelta(seconds=seconds), time.monotonic()
        if (basis := (directory.revision, self._ratio)) != self._basis:
            self.most_kw, self._basis = {}, basis
        ids, known = directory.ids, self.most_kw
        if len(known) < len(ids) and (
            unknown := [code for code in codes if code in ids and ids[code] not in known]
        ):
            found = await site_ranges.highest_kw(tx.conn, unknown)
            self.most_kw |= {site_id: kw * float(self._ratio) for site_id, _, kw in found}
