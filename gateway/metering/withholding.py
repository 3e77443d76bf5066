"""What a provider may not read: the fiscal readings of a CUPS that staff have not confirmed.

Anyone can type another's CUPS, and a distributor's file then brings that supply point's curve. A
mean of few hours gives it away too. The provider keeps its verdicts, and what staff publish.
"""

from collections.abc import Sequence

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.periods import ALWAYS, Period, merge, without
from gateway.registry.store import membership, sites


async def fiscal_periods(tx: Transaction, caller: Caller, site: str) -> list[Period]:
    """Return when the caller may read a site's fiscal readings."""
    if caller.provider is None:
        return [ALWAYS]
    unconfirmed = await sites.unconfirmed_cups(tx.conn, [site])
    held = await sites.metered_for(tx.conn, site, caller.provider)
    return without(held, unconfirmed.get(site, ()))


async def of_sites(
    tx: Transaction, caller: Caller, codes: Sequence[str]
) -> dict[str, list[Period]]:
    """Return when each site's figures are withheld from the caller."""
    return await sites.unconfirmed_cups(tx.conn, codes) if caller.provider else {}


async def of_unit(tx: Transaction, caller: Caller, unit: str, window: Period) -> list[Period]:
    """Return when a unit's hourly figures are withheld from the caller."""
    return await unconfirmed_periods(tx, unit, window) if caller.provider else []


async def unconfirmed_periods(tx: Transaction, unit: str, window: Period) -> list[Period]:
    """Return when any of a unit's sites has a CUPS that staff have not confirmed."""
    members = await membership.members(tx.conn, [unit], window)
    codes = [member.site.code for member in members if not member.site.confirmed]
    hidden = await sites.unconfirmed_cups(tx.conn, codes)
    parts = (m.validity.intersection(p) for m in members for p in hidden.get(m.site.code, ()))
    return merge(filter(None, parts))
