"""Finding things as a caller may see them. What is another provider's does not exist."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.core.access import Caller, Role
from gateway.core.context import Transaction
from gateway.core.errors import NotFoundError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period, merge
from gateway.registry.store import sites, units, versions
from gateway.registry.store.versions import Kind


@dataclass(frozen=True, slots=True)
class VisibleSite:
    id: int
    periods: list[Period]  # a provider sees only the time in which it held the site

    def within(self, window: Period) -> list[Period]:
        return [shared for period in self.periods if (shared := period.intersection(window))]


def not_found(kind: str, key: object) -> NotFoundError:
    """Make the error for a missing record. Each `kind` has its noun in the catalogue."""
    noun = Message(f"registry.kind_{kind}")
    return NotFoundError(f"unknown_{kind}", Message("registry.not_found", kind=noun, key=key))


def own_provider(caller: Caller, wanted: str | None) -> str | None:
    """Narrow a filter by provider to the caller's own. Another's gives one that matches nothing."""
    if caller.provider is None:
        return wanted
    return caller.provider if wanted in (None, caller.provider) else ""


def require_reader(caller: Caller) -> None:
    """Admit any role, but not a site's token."""
    caller.require(*Role)


async def require_provider(tx: Transaction, caller: Caller, code: str) -> None:
    is_own = caller.provider in (None, code)
    if not is_own or not await versions.existing(tx.conn, Kind.PROVIDER, [code]):
        raise not_found("provider", code)


async def visible_units(tx: Transaction, caller: Caller, codes: list[str]) -> set[str]:
    if caller.provider is None:
        return await versions.existing(tx.conn, Kind.UNIT, codes)
    return set(codes) & await units.held_by(tx.conn, caller.provider, tx.now)


async def require_unit(tx: Transaction, caller: Caller, code: str) -> None:
    if not await visible_units(tx, caller, [code]):
        raise not_found("unit", code)


async def unit_periods(
    tx: Transaction, caller: Caller, codes: Sequence[str]
) -> dict[str, list[Period]]:
    """Return when the caller holds each unit, in order of time. Staff see all of it."""
    if caller.provider is None:
        return {code: [ALWAYS] for code in codes}
    held = await units.held_during(tx.conn, caller.provider, codes)
    return {code: merge(held[code]) for code in codes}


async def require_unit_ahead(tx: Transaction, caller: Caller, code: str) -> list[Period]:
    """Return when the caller holds a unit. Admit its holder, or one who is to take it over."""
    held = (await unit_periods(tx, caller, [code]))[code]
    if caller.provider is None or all(period.end <= tx.now for period in held):
        await require_unit(tx, caller, code)
    return held


async def visible_sites(
    tx: Transaction, caller: Caller, codes: list[str]
) -> dict[str, VisibleSite]:
    """Return which of these sites the caller has ever held, and when."""
    ids = await sites.ids(tx.conn, [code for code in codes if caller.site in (None, code)])
    if caller.provider is None:
        return {code: VisibleSite(site_id, [ALWAYS]) for code, site_id in ids.items()}
    return {
        code: VisibleSite(ids[code], periods)
        for code, held in (await sites.holdings(tx.conn, list(ids))).items()
        if (periods := merge(h.period for h in held if h.provider == caller.provider))
    }


async def site(tx: Transaction, caller: Caller, code: str) -> VisibleSite:
    if found := (await visible_sites(tx, caller, [code])).get(code):
        return found
    raise not_found("site", code)


async def sites_held_now(tx: Transaction, caller: Caller, codes: list[str]) -> set[str]:
    """Return which of these sites the caller may change."""
    if caller.provider is None:
        return await versions.existing(tx.conn, Kind.SITE, codes)
    holdings = await sites.holdings(tx.conn, codes)
    return {code for code in codes if sites.holder(holdings[code], tx.now) == caller.provider}
