"""Staff's confirmation of the terms that providers give of their sites."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.orders import site_effects
from gateway.orders.store import order_sites
from gateway.registry import scope
from gateway.registry.long_writes import write_giving_way
from gateway.registry.rules import confirmation, edits
from gateway.registry.rules.edits import Fields, History, Piece
from gateway.registry.store import sites, versions
from gateway.registry.store.sites import SiteFilter
from gateway.registry.store.versions import Kind


async def search(gateway: Gateway, caller: Caller, page: Page, where: SiteFilter) -> list[Row]:
    """List the sites that wait, each with its unconfirmed terms. A provider gets its own time's."""
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        codes = await sites.unconfirmed_codes(tx.conn, page, where)
        waiting = _waiting(await sites.histories(tx.conn, codes), await _ordered(tx, codes))
        visible = await scope.visible_sites(tx, caller, codes)
    return [
        {"code": code, "terms": [terms for at, terms in waiting[code] if visible[code].within(at)]}
        for code in codes
        if code in visible
    ]


async def confirm(
    gateway: Gateway,
    caller: Caller,
    codes: Sequence[str] | None,
    unit: str | None,
    keys: Collection[str] | None,
    *,
    dry_run: bool,
) -> Row:
    """Confirm the terms that `keys` name, or else those that each site has now.

    They are confirmed wherever the site's history and its orders have them. Other terms go on
    waiting, since staff have not seen them.
    """
    caller.require(Role.METERING)
    work = partial(_confirm, caller, codes, unit, keys)
    return await write_giving_way(gateway, work, dry_run=dry_run) | {"dry_run": dry_run}


async def _confirm(
    caller: Caller,
    codes: Sequence[str] | None,
    unit: str | None,
    keys: Collection[str] | None,
    tx: Transaction,
) -> tuple[Row, list[str]]:
    before = await _selected(tx, caller, codes, unit)
    seen = set(keys) if keys is not None else _keys_now(tx, before, unit)
    pieces = {
        code: [confirmation.confirmed(Piece(at, site, site), code, seen) for at, site in each]
        for code, each in before.items()
    }
    changed = {
        code: found
        for code, each in pieces.items()
        if (found := [piece for piece in each if piece.old != piece.new])
    }
    after = {code: edits.result(each) for code, each in pieces.items()}
    await sites.put(tx.conn, {code: after[code] for code in changed})
    await site_effects.note_confirmed_cups(tx, changed)
    reviews, unseen = [], []
    for row in await _ordered(tx, list(before)):
        if confirmation.key(row["code"], row) in seen:
            reviews.append((row, row | {"unconfirmed": None}))
        else:
            unseen.append(row)
    changes = [
        change
        for code, each in changed.items()
        for change in edits.changes(code, map(confirmation.shown, each))
    ] + await site_effects.store_reviews(tx, reviews)
    terms = [
        {"code": code} | {term: site[term] for term in confirmation.TERMS}
        for code, each in changed.items()
        for site in filter(None, (piece.new for piece in each))
    ]
    subject = f"unit:{unit}" if unit else "sites"
    await tx.audit(caller, "sites.confirm", subject, terms=terms, changes=changes)
    left = sorted(_waiting(after, unseen))
    return {
        "confirmed": len({change.code for change in changes}),
        "still_unconfirmed": left,
        "changes": changes,
        "warnings": [Message("verdicts.sites_still_wait", sites=len(left))] if left else [],
    }, list(before)


async def _selected(
    tx: Transaction, caller: Caller, codes: Sequence[str] | None, unit: str | None
) -> dict[str, History]:
    if unit:
        await scope.require_unit(tx, caller, unit)
        codes = await sites.ever_in(tx.conn, unit)
    codes = sorted(codes or ())
    if unknown := set(codes) - await versions.existing(tx.conn, Kind.SITE, codes):
        raise scope.not_found("site", min(unknown))
    return await sites.histories(tx.conn, codes)


def _keys_now(tx: Transaction, histories: Mapping[str, History], unit: str | None) -> set[str]:
    """Return the keys of today's terms: a retired site's last, and a future site's first."""
    shown = {code: edits.nearest(each, tx.now) for code, each in histories.items() if each}
    return {confirmation.key(c, site) for c, site in shown.items() if unit in (None, site["unit"])}


async def _ordered(tx: Transaction, codes: Sequence[str]) -> list[Row]:
    return [row for row in await order_sites.open_to_review(tx.conn, codes) if row["unconfirmed"]]


def _waiting(
    histories: Mapping[str, History], ordered: Sequence[Row]
) -> dict[str, list[tuple[Period, Row]]]:
    """Return each site's unconfirmed terms. An order's are listed if no version has the same."""
    waiting = defaultdict(list)
    for code, history in histories.items():
        for period, site in history:
            if site["unconfirmed"]:
                waiting[code].append((period, _terms(code, period, site)))
    for row in ordered:
        period = Period(row["start_at"], row["end_at"])
        terms = _terms(row["code"], period, row)
        if all(other["key"] != terms["key"] for _, other in waiting[row["code"]]):
            waiting[row["code"]].append((period, terms))
    return waiting


def _terms(code: str, period: Period, site: Fields) -> Row:
    return {name: site.get(name) for name in ("order_id", *confirmation.TERMS)} | {
        "key": confirmation.key(code, site),
        "valid_from": period.start,
        "valid_to": period.end,
        "replaces": site["unconfirmed"],
    }
