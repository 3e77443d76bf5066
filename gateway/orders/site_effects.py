"""What a change of sites does to orders and to meter readings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period, without
from gateway.metering.store import energy, metering_changes
from gateway.metering.store.metering_changes import Consumer
from gateway.orders.store import order_sites, verifications
from gateway.registry.long_writes import exclude_meter_files
from gateway.registry.rules import confirmation, edits
from gateway.registry.rules.edits import Change, Edit, Fields, Piece
from gateway.registry.site_checks import Changed
from gateway.registry.store import sites
from gateway.registry.store.sites import CupsHistory


async def review_orders(
    tx: Transaction, given: Mapping[str, Edit], pieces: Mapping[str, Sequence[Piece]]
) -> list[Change]:
    """Pass staff's corrections on to the orders that they cover."""
    corrected = [
        (code, given[code].window(tx.now))
        for code, each in pieces.items()
        if any(p.old and p.new and p.differs_in(*confirmation.TERMS, "loss_percent") for p in each)
    ]
    reviews = []
    for ordered in await order_sites.open_to_review(tx.conn, list(pieces), corrected):
        code, start = ordered["code"], ordered["start_at"]
        edit = given[code]
        piece = next((p for p in pieces[code] if start in p.period), Piece(ALWAYS, None, None))
        is_meant = edit.valid_from or piece.differs_in(*confirmation.TERMS)
        if is_meant and start in edit.window(tx.now) and (piece.new or not edit.fields):
            new = confirmation.reviewed(ordered, piece.new, edit)
            reviews += [(ordered, new)] if new != ordered else []
    return await store_reviews(tx, reviews)


async def store_reviews(tx: Transaction, reviews: Sequence[tuple[Row, Fields]]) -> list[Change]:
    """Store how staff leave orders' sites, given as (old, new), and verify those orders again."""
    await order_sites.add_reviews(tx.conn, [new for _, new in reviews])
    await verifications.mark_due(tx.conn, list({old["order_id"] for old, _ in reviews}))
    return [
        replace(change, order_id=old["order_id"])
        for old, new in reviews
        for change in edits.changes(
            old["code"],
            [confirmation.shown(Piece(Period(old["start_at"], old["end_at"]), old, new))],
        )
    ]


async def disown_readings(
    tx: Transaction, before: Mapping[str, CupsHistory], changed: Changed
) -> list[Message]:
    """Set aside the fiscal readings of a CUPS that staff have replaced, or rejected unconfirmed."""
    after = await sites.cups_history(tx.conn, list(before))
    past, lost = Period(ALWAYS.start, tx.now), []
    for code, history in before.items():
        retired = [
            piece.period
            for piece in changed.get(code, ())
            if piece.old and not piece.new and "cups" not in (piece.old["unconfirmed"] or ())
        ]
        vacant = without(retired, (period for _, period in after[code]))
        for cups, period in history:
            same = [p for other, p in after[code] if other == cups]
            parts = (part.intersection(past) for part in without([period], [*same, *vacant]))
            lost += [(code, part) for part in parts if part]
    if not lost:
        return []
    await exclude_meter_files(tx)
    if not (spans := await sites.disown_readings(tx.conn, lost)):
        return []
    await energy.recount(tx.conn, spans, fiscal=True)
    return [Message("verdicts.readings_disowned", sites=len(spans))]


async def note_confirmed_cups(tx: Transaction, changed: Changed) -> None:
    """Have the passes looked at again that an unconfirmed CUPS may have borne out."""
    ids = await sites.ids(tx.conn, list(changed))
    spans = defaultdict(list)
    for code, pieces in changed.items():
        for piece in pieces:
            if piece.old and "cups" in (piece.old["unconfirmed"] or ()):
                spans[piece.period].append(ids[code])
    await metering_changes.note(tx.conn, spans, [Consumer.VERDICTS])
