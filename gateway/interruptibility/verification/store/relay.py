"""Under-frequency events, the relays that should have tripped, and operators' decisions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import datetime
from typing import NamedTuple

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.database.queries import attributes, insert
from gateway.core.periods import ALWAYS, Period
from gateway.interruptibility.verification.rules.relay import Event, Trip
from gateway.orders.rules.evidence import Decision, Document
from gateway.orders.rules.verification import Verdict
from gateway.orders.store.verifications import decision_columns

_DECIDED = """
    relay_trips t LEFT JOIN LATERAL (
        SELECT verdict, reason, decided_by, decided_at, checked FROM relay_decisions
        WHERE event_id = t.event_id AND contract = t.contract ORDER BY id DESC LIMIT 1) d ON true
"""


@dataclass(frozen=True, slots=True)
class EventFilter:
    window: Period = ALWAYS
    id: int | None = None
    contract: str | None = None
    provider: str | None = None


class Decided(NamedTuple):
    decision: Decision
    checked: Document


async def add(conn: Connection, event: Event, trips: Sequence[Trip], now: datetime, by: str) -> int:
    span = {"start_at": event.period.start, "end_at": event.period.end}
    seen = attributes(event, "frequency_hz", "note")
    row = await insert(conn, "relay_events", **span, **seen, recorded_at=now, recorded_by=by)
    await conn.executemany(
        "INSERT INTO relay_trips VALUES ($1, $2, $3, $4, $5, $6, $7)",
        [(row["id"], *astuple(trip)) for trip in trips],
    )
    return int(row["id"])


async def search(conn: Connection, where: EventFilter, page: Page) -> list[Row]:
    """Return events, each with counts of its trips: all, the undecided, and the failed."""
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT *, start_at AS start, end_at AS end FROM relay_events e, LATERAL (
                SELECT count(*) AS trips_total,
                       count(*) FILTER (WHERE verdict IS NULL) AS trips_undecided,
                       count(*) FILTER (WHERE verdict = 'failed') AS trips_failed
                FROM {_DECIDED} WHERE t.event_id = e.id AND ($6::text IS NULL OR t.contract = $6)
                  AND ($7::text IS NULL OR t.provider = $7)) counts
            WHERE {after} AND start_at < $4 AND $3 < end_at AND ($5::bigint IS NULL OR id = $5)
              AND trips_total > 0
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, where.window.start, where.window.end),
            *(where.id, where.contract, where.provider),
        )
    )


async def trips(
    conn: Connection, event_id: int, provider: str | None
) -> dict[Trip, Decided | None]:
    """Return an event's trips in order of contract, each with the decision that stands."""
    found = await conn.fetch(
        f"""
        SELECT contract, provider, site_id, pmax_kw, associated_generation, signalled, d.*
        FROM {_DECIDED} WHERE event_id = $1 AND ($2::text IS NULL OR provider = $2)
        ORDER BY contract
        """,
        *(event_id, provider),
    )
    return {
        Trip(*trip): verdict and Decided(Decision(Verdict(verdict), reason, by, at), checked)
        for *trip, verdict, reason, by, at, checked in found
    }


async def clashes(
    conn: Connection, contracts: Sequence[str], period: Period
) -> dict[str, list[int]]:
    """Return the events in which each contract already answers for some of a period."""
    found = await conn.fetch(
        f"""
        SELECT contract, e.id FROM {_DECIDED} JOIN relay_events e ON e.id = t.event_id
        WHERE contract = ANY($1) AND start_at < $3 AND $2 < end_at
          AND verdict IS DISTINCT FROM 'void'
        ORDER BY e.id
        """,
        *(contracts, period.start, period.end),
    )
    events = defaultdict(list)
    for contract, event_id in found:
        events[contract].append(event_id)
    return dict(events)


async def add_decision(conn: Connection, event_id: int, contract: str, decided: Decided) -> None:
    checked = decided.checked | {"summary": decided.checked["summary"].to_json()}
    columns = decision_columns(decided.decision) | {"checked": checked}
    await insert(conn, "relay_decisions", event_id=event_id, contract=contract, **columns)


async def undecided(conn: Connection, contracts: Sequence[str], window: Period) -> list[Row]:
    """Return the undecided trips of the events that start in a window."""
    return rows(
        await conn.fetch(
            f"""
            SELECT contract, event_id FROM {_DECIDED} JOIN relay_events e ON e.id = t.event_id
            WHERE contract = ANY($1) AND $2 <= start_at AND start_at < $3 AND verdict IS NULL
            ORDER BY event_id, contract
            """,
            *(contracts, window.start, window.end),
        )
    )
