"""What a provider may not read: the fiscal readings of a CUPS that staff have not confirmed.

Anyone can type another's CUPS, and a distributor's file then brings that supply point's curve. A
mean of few hours gives it away too. The provider keeps its verdicts, and what staff publish.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gateway.capacity.availability.rules.availability import Availability
from gateway.capacity.availability.store import availability
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.periods import ALWAYS, Period, merge, without
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.finality import Wait
from gateway.orders.store import order_sites
from gateway.registry.store import sites

_ORDER_FIGURES = ("shortfall_kwh", "shortfall_percent", "shortfall_high_kwh", "delivered_kwh")
_INTERRUPTION_FIGURES = ("pd_kw", "pa_kw", "first_failure_percent", "dispute")


@dataclass(frozen=True, slots=True)
class WithheldOrders:
    still_unconfirmed: dict[int, bool]  # by order id; false once staff have replaced the CUPS

    def has(self, order_id: int, verification: Document) -> bool:
        if order_id not in self.still_unconfirmed:
            return False
        waits = verification.get("waiting_for", ())
        return self.still_unconfirmed[order_id] or Wait.SITE_CONFIRMATION in waits

    def shown(self, order_id: int, verification: Document) -> Document:
        """Return a verification, without its figures if they are withheld."""
        if not self.has(order_id, verification):
            return verification
        verdict = verification["verdict"].capitalize()
        shown = verification | dict.fromkeys(_ORDER_FIGURES)
        if figures := verification.get("interruption"):
            hidden = dict.fromkeys(_INTERRUPTION_FIGURES)
            shown["interruption"] = figures | hidden | {"generation": []}
        return shown | {
            "summary": f"{verdict}. Its figures are shown once staff confirm its sites' CUPS.",
            "conflicts": [],
            "periods": [],
            "withheld": True,
        }


async def orders(tx: Transaction, caller: Caller, order_ids: Sequence[int]) -> WithheldOrders:
    found = await order_sites.on_unconfirmed_cups(tx.conn, order_ids) if caller.provider else {}
    return WithheldOrders(found)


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
    return await _unconfirmed(tx, unit, window) if caller.provider else []


async def means(
    tx: Transaction, provider: str | None, found: Sequence[Availability], year: Period
) -> list[Availability]:
    """Return availabilities as a provider sees them: with no mean that holds such readings."""
    shown = []
    for each in found:
        is_withheld = (
            provider
            and Wait.SITE_CONFIRMATION in each.waiting_for
            and any(p.start < tx.now for p in await _unconfirmed(tx, each.unit, year))
        )
        shown.append(_without_means(each) if is_withheld else each)
    return shown


def _without_means(found: Availability) -> Availability:
    return replace(
        found, available_kw=None, with_ordered_kw=None, without_ordered_kw=None, expected_kw=None
    )


async def _unconfirmed(tx: Transaction, unit: str, window: Period) -> list[Period]:
    members = await availability.members(tx.conn, [unit], window)
    codes = [member.site.code for member in members if not member.site.confirmed]
    hidden = await sites.unconfirmed_cups(tx.conn, codes)
    parts = (m.validity.intersection(p) for m in members for p in hidden.get(m.site.code, ()))
    return merge(filter(None, parts))
