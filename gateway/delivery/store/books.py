"""Order books and their delivery. Every writer here holds Lock.ORDERS, except `add_acks`.

Each version of an order has one delivery for each login that must hear of it. A delivery knows
which revisions of that login's book carried it, so an acknowledgement counts only for what the
login has really seen.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import asyncpg
import msgspec

from gateway.core.database.connections import Connection, Page, Row, array_text, rows, to_json
from gateway.core.store import statistics
from gateway.delivery.rules.books import Entry, StoredBook
from gateway.registry.rules.records import Party

_FIRST_RESEND_SECONDS = 5
_LONGEST_RESEND_SECONDS = 60
_SEND_NOW = "send_at = clock_timestamp(), attempts = 0"
_PARTIES = {party.value: party for party in Party}  # calling the enum costs ten times as much


class Delivery(NamedTuple):
    login: str
    party: Party
    required: bool  # whether the order waits for this login's acknowledgement
    entry: Entry
    weight: Decimal | None = None  # a site's


async def post(conn: Connection, deliveries: Sequence[Delivery]) -> None:
    """Put orders into books, in place of their earlier versions. Each book gains one revision."""
    if not deliveries:
        return
    await conn.execute(
        """
        UPDATE deliveries d SET last_revision = b.revision FROM books b
        WHERE d.order_id = ANY($1) AND d.last_revision IS NULL AND b.login = d.login
        """,
        list({delivery.entry.id for delivery in deliveries}),
    )
    new = [
        (e.id, e.version, login, party, required, to_json(e))
        for login, party, required, e, _ in deliveries
    ]
    await conn.execute(
        f"""
        WITH new AS (
            SELECT * FROM unnest($1::bigint[], $2::int[], $3::text[], $4::text[], $5::boolean[],
                                 $6::text[], $7::text::timestamptz[], $8::text::numeric[])
                AS new (order_id, version, login, party, required, entry, expires_at, weight)
        ), revised AS (
            INSERT INTO books (login, party, revision, send_at)
            SELECT DISTINCT login, party, 1, now() FROM new
            ON CONFLICT (login) DO UPDATE SET revision = books.revision + 1, {_SEND_NOW}
            RETURNING login, revision
        )
        INSERT INTO deliveries
            (order_id, version, login, required, entry, expires_at, weight, first_revision)
        SELECT order_id, version, login, required, entry, expires_at, weight, revision
        FROM new JOIN revised USING (login)
        """,
        *zip(*new, strict=True),
        array_text([delivery.entry.end for delivery in deliveries]),
        array_text([delivery.weight for delivery in deliveries]),
    )
    await statistics.note_growth(conn, "deliveries", "order_id, login", len(deliveries))
    await statistics.note_growth(conn, "books", "login", len(deliveries))


async def entries(conn: Connection, order_id: int, logins: Sequence[str]) -> dict[str, Entry]:
    """Return an order's entry in the book of each of these logins that has it."""
    found = await conn.fetch(
        "SELECT login, entry FROM deliveries"
        " WHERE order_id = $1 AND login = ANY($2) AND last_revision IS NULL",
        *(order_id, logins),
    )
    return {login: msgspec.json.decode(entry, type=Entry) for login, entry in found}


async def replace_entries(conn: Connection, order_id: int, by_login: Mapping[str, Entry]) -> None:
    """Change an order's entries within its version. Each book gains one revision."""
    await conn.execute(
        f"""
        WITH replaced AS (
            UPDATE deliveries d SET entry = new.entry
            FROM unnest($2::text[], $3::text[]) AS new (login, entry)
            WHERE order_id = $1 AND d.login = new.login AND last_revision IS NULL
        )
        UPDATE books SET revision = revision + 1, {_SEND_NOW} WHERE login = ANY($2)
        """,
        *(order_id, list(by_login), list(map(to_json, by_login.values()))),
    )


async def drop_ended(conn: Connection, now: datetime) -> None:
    """Take the orders that have ended out of their books."""
    await conn.execute(
        f"""
        WITH dropped AS (
            UPDATE deliveries d SET last_revision = b.revision FROM books b
            WHERE d.last_revision IS NULL AND d.expires_at <= $1 AND b.login = d.login
            RETURNING d.login
        )
        UPDATE books SET revision = revision + 1, {_SEND_NOW}
        WHERE login IN (SELECT login FROM dropped)
        """,
        now,
    )


async def send_all_again(conn: Connection, now: datetime) -> None:
    """Make due each book in which any version of any order has not yet ended.

    A broker that was killed has lost its retained books, or gone back to older ones.
    """
    await conn.execute(
        f"""
        UPDATE books SET {_SEND_NOW} WHERE login IN (
            SELECT login FROM orders o JOIN deliveries ON order_id = o.id WHERE first_end_at > $1)
        """,
        now,
    )


async def due(conn: Connection, limit: int) -> list[StoredBook]:
    """Return the books to push now, starting with those never sent."""
    return await _fetch(conn, "send_at <= now() ORDER BY attempts, send_at DESC LIMIT $1", limit)


async def of_logins(conn: Connection, logins: Sequence[str]) -> list[StoredBook]:
    return await _fetch(conn, "login = ANY($1)", logins)


async def _fetch(conn: Connection, where: str, value: object) -> list[StoredBook]:
    found = await conn.fetch(
        f"""
        SELECT login, party, revision, array_to_string(ARRAY(
            SELECT entry FROM deliveries d WHERE d.login = b.login AND last_revision IS NULL
            ORDER BY (SELECT start_at FROM orders WHERE id = d.order_id), d.order_id), ',')
        FROM (SELECT * FROM books WHERE {where}) b
        """,
        value,
    )
    return [StoredBook(login, _PARTIES[party], n, f"[{text}]") for login, party, n, text in found]


async def any_never_tried(conn: Connection) -> bool:
    return bool(
        await conn.fetchval("SELECT true FROM books WHERE send_at IS NOT NULL AND attempts = 0")
    )


async def record_sent(conn: Connection, sent: Sequence[tuple[str, int, datetime]]) -> None:
    """Note that each login was sent a revision of its book, and when."""
    if not sent:
        return
    logins, sent_revisions, times = zip(*sent, strict=True)
    found = await conn.fetch(
        """
        WITH marked AS (
            UPDATE deliveries d SET sent_at = sent.at
            FROM unnest($1::text[], $2::bigint[], $3::text::timestamptz[])
                AS sent (login, revision, at)
            WHERE d.login = sent.login AND d.sent_at IS NULL AND sent.revision >= d.first_revision
              AND (d.last_revision IS NULL OR sent.revision <= d.last_revision)
            RETURNING d.order_id)
        SELECT DISTINCT order_id FROM marked
        """,
        *(logins, sent_revisions, array_text(times)),
    )
    await _update_orders(conn, found)


async def schedule_resend(conn: Connection, revisions: Mapping[str, int], *, sent: bool) -> None:
    """Send each book again later, at growing intervals, while it waits for anything."""
    await conn.execute(
        """
        UPDATE books b SET attempts = attempts + 1, send_at = CASE
            WHEN NOT $3 OR EXISTS (SELECT FROM deliveries d WHERE d.login = b.login
                                   AND last_revision IS NULL AND acknowledged_at IS NULL)
            THEN clock_timestamp() + make_interval(secs => least($4 * 2 ^ least(attempts, 10), $5))
            END
        FROM unnest($1::text[], $2::bigint[]) AS tried (login, revision)
        WHERE b.login = tried.login AND b.revision = tried.revision
        """,
        *(list(revisions), list(revisions.values()), sent),
        *(_FIRST_RESEND_SECONDS, _LONGEST_RESEND_SECONDS),
    )


async def revisions(conn: Connection, logins: Sequence[str]) -> dict[str, int]:
    found = await conn.fetch("SELECT login, revision FROM books WHERE login = ANY($1)", logins)
    return {row["login"]: row["revision"] for row in found}


async def add_acks(conn: Connection, acks: Sequence[tuple[str, int]], now: datetime) -> None:
    """Note (login, revision) pairs without a lock, so that ingest never waits for a plan."""
    await conn.execute(
        "INSERT INTO acks SELECT *, $3 FROM unnest($1::text[], $2::bigint[])",
        *zip(*acks, strict=True),
        now,
    )


async def apply_acks(conn: Connection) -> list[int]:
    """Apply the waiting acknowledgements. Return the orders that they completed.

    A login that missed an order's earlier end learns of it from a book without the order.
    """
    found = await conn.fetch(
        """
        WITH claimed AS (DELETE FROM acks RETURNING *)
        UPDATE deliveries d
        SET acknowledged_at = ack.received_at, sent_at = coalesce(d.sent_at, ack.received_at)
        FROM claimed ack
        WHERE d.login = ack.login AND d.acknowledged_at IS NULL AND ack.revision >= d.first_revision
          AND (d.last_revision IS NULL OR ack.revision <= d.last_revision
               OR d.version > 1 AND d.expires_at <= ack.received_at AND EXISTS (
                   SELECT FROM deliveries taken
                   WHERE taken.order_id = d.order_id AND taken.version < d.version
                     AND taken.login = d.login AND taken.expires_at > ack.received_at))
        RETURNING d.order_id, d.login
        """
    )
    return await _after_acks(conn, found)


async def acknowledge(
    conn: Connection, order_id: int, version: int, login: str, now: datetime
) -> None:
    """Acknowledge one delivery that the login fetched by other means than its book."""
    found = await conn.fetch(
        """
        UPDATE deliveries SET acknowledged_at = $4
        WHERE order_id = $1 AND version = $2 AND login = $3 AND acknowledged_at IS NULL
        RETURNING order_id, login
        """,
        *(order_id, version, login, now),
    )
    await _after_acks(conn, found)


async def site_counts(conn: Connection, order_ids: Sequence[int]) -> dict[int, tuple[int, int]]:
    """Count each order's sites, and those that have acknowledged its current version."""
    found = await conn.fetch(
        """
        SELECT id, coalesce(total, 0), coalesce(acknowledged, 0) FROM unnest($1::bigint[]) AS id
        LEFT JOIN (SELECT order_id AS id, count(*) AS total FROM order_sites
                   WHERE order_id = ANY($1) GROUP BY order_id) s USING (id)
        LEFT JOIN (SELECT o.id, count(*) AS acknowledged
                   FROM deliveries d JOIN orders o ON o.id = d.order_id AND o.version = d.version
                   WHERE d.order_id = ANY($1) AND login <> o.provider
                     AND d.acknowledged_at IS NOT NULL GROUP BY o.id) a USING (id)
        """,
        order_ids,
    )
    return {row[0]: (row[1], row[2]) for row in found}


async def search(
    conn: Connection,
    page: Page,
    order_id: int,
    version: int,
    login: str | None,
    acknowledged: bool | None,
) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT login, party, version, required, first_revision, sent_at, acknowledged_at,
                   entry::jsonb -> 'limits' AS limits
            FROM deliveries JOIN books USING (login)
            WHERE login > coalesce($1, '') AND order_id = $3 AND version = $4
              AND ($5::text IS NULL OR login = $5)
              AND ($6::boolean IS NULL OR (acknowledged_at IS NOT NULL) = $6)
            ORDER BY login LIMIT $2
            """,
            *(page.after, page.fetch, order_id, version, login, acknowledged),
        )
    )


async def _after_acks(conn: Connection, acknowledged: Sequence[asyncpg.Record]) -> list[int]:
    await conn.execute(
        """
        UPDATE books b SET send_at = NULL
        WHERE login = ANY($1) AND attempts > 0 AND NOT EXISTS (
            SELECT FROM deliveries d
            WHERE d.login = b.login AND last_revision IS NULL AND acknowledged_at IS NULL)
        """,
        list({row["login"] for row in acknowledged}),
    )
    return await _update_orders(conn, acknowledged)


async def _update_orders(conn: Connection, changed: Sequence[asyncpg.Record]) -> list[int]:
    """Mark an order sent, or acknowledged, once every login that it waits for is.

    Until then it keeps the power of the sites that have acknowledged, so that no reader sums them.
    """
    if not changed:
        return []
    found = await conn.fetch(
        """
        WITH summed AS (
            SELECT o.id, o.acknowledged_at IS NULL AS was_waiting,
                   CASE WHEN every(d.sent_at IS NOT NULL) THEN max(d.sent_at) END AS sent_at,
                   CASE WHEN every(d.acknowledged_at IS NOT NULL) THEN max(d.acknowledged_at) END
                       AS acknowledged_at,
                   sum(d.weight) FILTER (WHERE d.acknowledged_at IS NOT NULL) * o.reduce_kw
                       / sum(d.weight) AS acknowledged_kw
            FROM orders o JOIN deliveries d ON d.order_id = o.id AND d.version = o.version
            WHERE o.id = ANY($1) AND d.required GROUP BY o.id
        )
        UPDATE orders o SET
            sent_at = s.sent_at,
            sites_acknowledged_kw = coalesce(trunc(s.acknowledged_kw, 3), 0),
            first_sent_at = coalesce(o.first_sent_at, s.sent_at),
            acknowledged_at = coalesce(o.acknowledged_at, s.acknowledged_at),
            acknowledged_by = coalesce(o.acknowledged_by, CASE WHEN s.acknowledged_at IS NOT NULL
                THEN CASE o.dispatch WHEN 'sites' THEN 'sites' ELSE o.provider END END)
        FROM summed s WHERE o.id = s.id
        RETURNING o.id, s.was_waiting AND s.acknowledged_at IS NOT NULL AS completed
        """,
        list({row["order_id"] for row in changed}),
    )
    return [row["id"] for row in found if row["completed"]]


async def never_sent(conn: Connection, now: datetime) -> list[int]:
    found = await conn.fetch(
        "SELECT id FROM orders WHERE end_at > $1 AND first_sent_at IS NULL", now
    )
    return [row["id"] for row in found]


async def delivery_times(conn: Connection, order_ids: Sequence[int]) -> list[timedelta]:
    """Return the time from issue to first sending of each of these orders that has been sent."""
    found = await conn.fetch(
        "SELECT first_sent_at - issued_at FROM orders"
        " WHERE id = ANY($1) AND first_sent_at IS NOT NULL",
        order_ids,
    )
    return [row[0] for row in found]
