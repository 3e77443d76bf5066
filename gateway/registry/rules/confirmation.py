"""Nobody sets the inputs of their own money unseen: staff confirm what a provider gives of a site.

A site's `unconfirmed` is None, or names each of its terms that a provider gave, with the confirmed
value that it replaced.
"""

from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal
from hashlib import sha256
from typing import Any

from gateway.registry.rules.edits import Edit, Fields, Piece

# The unit is one, since moving a site can take its unit out of the queue, or lend it power.
TERMS = ("unit", "cups", "tariff", "contracted_kw", "generation_kw")


def by_provider(piece: Piece) -> Piece:
    """Mark the terms that a provider's write changes, unless it puts the confirmed value back."""
    if piece.new is None or not piece.differs_in(*TERMS):
        return piece
    old = piece.old or {}
    confirmed = {term: old.get(term) for term in TERMS} | (old.get("unconfirmed") or {})
    return _with(piece, {t: value for t, value in confirmed.items() if piece.new[t] != value})


def by_staff(piece: Piece, edit: Edit) -> Piece:
    """Confirm the values that staff give, if they correct any. Another edit confirms nothing."""
    if piece.new is None or not piece.differs_in(*TERMS):
        return piece
    given = [name for name, value in edit.fields.items() if piece.new[name] == value]
    return _with(piece, _except(piece.new["unconfirmed"], given))


def confirmed(piece: Piece, code: str, keys: Collection[str]) -> Piece:
    """Confirm a piece of a site's history, if its terms are among those that staff saw."""
    return _with(piece, {}) if piece.new and key(code, piece.new) in keys else piece


def shown(piece: Piece) -> Piece:
    """Put `confirmed`, as the interface has it, in the place of `unconfirmed`."""
    old, new = (
        side and _except(side, ["unconfirmed"]) | {"confirmed": not side["unconfirmed"]}
        for side in (piece.old, piece.new)
    )
    return Piece(piece.period, old, new)


def key(code: str, site: Fields) -> str:
    """Name a site's terms, so that staff can confirm exactly those that they saw."""
    powers = " ".join(
        f"{kw.normalize():f}"
        for kw in [*site["contracted_kw"], site["generation_kw"] or Decimal(0)]
    )
    terms = f"{code} {site['unit']} {site['cups']} {site['tariff']} {powers}"
    return sha256(terms.encode()).hexdigest()[:32]


def reviewed(ordered: Fields, site: Fields | None, edit: Edit) -> Fields:
    """Return what an order keeps of a site after staff's `edit`, which covers the order's start.

    `site` is the record as the edit leaves it then. The order takes staff's values for its
    unconfirmed terms. A date no later than its issue says that it froze a mistake, and it takes
    every term. Retiring a site with a date rejects an unconfirmed CUPS.
    """
    open_terms = set(ordered["unconfirmed"] or ())
    if site is None:
        is_rejected = edit.valid_from is not None and "cups" in open_terms
        return {**ordered, "cups": None, "unconfirmed": None} if is_rejected else ordered
    if edit.valid_from is not None and edit.valid_from <= ordered["issued_at"]:
        open_terms = {*TERMS, "loss_percent"}
    taken = (open_terms & edit.fields.keys()) - set(site["unconfirmed"] or ())
    if site["unit"] != ordered["unit"]:  # an order cannot give a site up
        taken.discard("unit")
    values = {term: site[term] for term in taken}
    return {**ordered, **values, "unconfirmed": _except(ordered["unconfirmed"], taken) or None}


def _except(unconfirmed: Fields | None, terms: Collection[str]) -> dict[str, Any]:
    return {term: value for term, value in (unconfirmed or {}).items() if term not in terms}


def _with(piece: Piece, unconfirmed: Fields) -> Piece:
    return replace(piece, new={**(piece.new or {}), "unconfirmed": unconfirmed or None})
