"""A revision's figures for each site: stored whole, or as a patch on the revision before it.

So an order's revisions grow with what changes, and not with its size. A patch is JSON that maps
places to new pieces, where the pieces are the whole text cut at each opening brace.
"""

from itertools import compress, count
from operator import ne
from typing import Any, AnyStr

import msgspec

from gateway.core.database.connections import Connection, to_json

_COLUMNS = ("site_figures", "whole_revision")
_CUT = "{"
_LEAST_CHARACTERS = 20_000  # less is not worth reading the revision before
MOST_PATCHES = 500  # in a row
_PATCH = msgspec.json.Decoder(dict[int, str])


async def read(conn: Connection, order_id: int, revision: int) -> str:
    """Return JSON: for each period of the revision's document, a list of sites."""
    whole, *patches = await chain(conn, order_id, revision, *_COLUMNS)
    return _CUT.join(_pieces(whole, patches)) if patches else whole


async def to_store(
    conn: Connection, order_id: int, last_revision: int, figures: str
) -> tuple[str, int | None]:
    """Return the `site_figures` and `whole_revision` of the revision that follows the last.

    They are whole again once the patches add up to half of them, which keeps reading cheap.
    """
    if not last_revision or len(figures) < _LEAST_CHARACTERS:
        return figures, None
    whole, *patches = await chain(conn, order_id, last_revision, *_COLUMNS)
    old, new = _pieces(whole, patches), figures.split(_CUT)
    if len(old) != len(new) or len(patches) >= MOST_PATCHES:
        return figures, None
    patch = to_json(changed_pieces(old, new))
    if 2 * (len(patch) + sum(map(len, patches))) > len(figures):
        return figures, None
    return patch, last_revision - len(patches)


def changed_pieces(old: list[AnyStr], new: list[AnyStr]) -> dict[int, AnyStr]:
    return {at: new[at] for at in compress(count(), map(ne, old, new))}


async def chain(
    conn: Connection, order_id: int, revision: int, column: str, whole_at: str
) -> list[Any]:
    """Return a column's last whole value up to a revision, and then each patch on it."""
    found = await conn.fetch(
        f"""
        SELECT {column} FROM verifications WHERE order_id = $1 AND revision BETWEEN (
            SELECT coalesce({whole_at}, revision) FROM verifications
            WHERE order_id = $1 AND revision = $2) AND $2
        ORDER BY revision
        """,
        *(order_id, revision),
    )
    return [row[0] for row in found]


def _pieces(whole: str, patches: list[str]) -> list[str]:
    pieces = whole.split(_CUT)
    for patch in patches:
        for at, piece in _PATCH.decode(patch).items():
            pieces[at] = piece
    return pieces
