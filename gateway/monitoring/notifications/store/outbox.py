"""Receivers' queues: what is due, who is sending it, and how each attempt went."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from gateway.core.database.connections import Connection, Row, rows
from gateway.core.messages import Message
from gateway.monitoring.notifications.rules.receivers import (
    ALARM_AFTER_FAILURES,
    Channel,
    NotificationKind,
    NotificationState,
)

_LEASE = "interval '20 s'"  # twice the longest attempt
_MOST_IN_A_MESSAGE = 1000
_WAITS = "SELECT FROM notifications n WHERE n.receiver_id = r.id AND n.state = 'waiting'"
_IS_DUE = f"""greatest(retry_at, leased_until) <= now()
              AND EXISTS ({_WAITS} AND (kind <> 'alarm' OR alarms_from <= now()))"""
_DEAD = f"""receivers r WHERE failures >= {ALARM_AFTER_FAILURES} AND EXISTS ({_WAITS})
            AND id NOT IN (SELECT id FROM stopped_webhooks)"""


class Work(NamedTuple):
    webhooks: bool  # there are events that some webhook has not been fed
    escalations: bool
    alarms: bool  # they differ from the receivers that are dead
    channels: list[str]  # those with a receiver that is due


async def work(conn: Connection) -> Work:
    """Say what there is to do, in one statement that the server plans only once."""
    (row,) = await conn.fetch(
        f"""
        SELECT EXISTS (SELECT FROM webhooks WHERE last_event_id < latest),
               (SELECT last_event_id < latest FROM escalation_state) IS TRUE
                   OR (SELECT min(due_at) <= relevo_now() FROM escalations) IS TRUE,
               ARRAY(SELECT 'receiver:' || id FROM {_DEAD} ORDER BY 1) <> ARRAY(
                   SELECT subject FROM alarms
                   WHERE kind = 'receiver_failing' AND cleared_at IS NULL ORDER BY 1),
               ARRAY(SELECT DISTINCT channel FROM receivers r WHERE {_IS_DUE})
        FROM (SELECT max(id) AS latest FROM events) AS log
        """
    )
    return Work(*row)


async def add_for_people(conn: Connection, news: Sequence[Row], now: datetime) -> None:
    """Queue rows that name their receivers, which are then tried at once, failing or not."""
    await conn.execute(
        """
        WITH theirs AS (
            INSERT INTO receivers (channel, address, provider)
            SELECT DISTINCT channel, address, provider
            FROM jsonb_populate_recordset(NULL::receivers, $1)
            ON CONFLICT (channel, address, provider) WHERE channel <> 'webhook'
            DO UPDATE SET retry_at = now() RETURNING *
        )
        INSERT INTO notifications
            (receiver_id, kind, order_id, version, alarm_id, is_first, contact, language, queued_at)
        SELECT r.id, kind, order_id, version, alarm_id, is_first, contact, language, $2
        FROM jsonb_array_elements($1) WITH ORDINALITY AS given (item, place)
        CROSS JOIN jsonb_populate_record(NULL::notifications, item)
        JOIN theirs r ON (r.channel, r.address, coalesce(r.provider, ''))
            = (item ->> 'channel', item ->> 'address', coalesce(item ->> 'provider', ''))
        ORDER BY place
        """,
        *(news, now),
    )


async def add_test(conn: Connection, receiver_id: int, language: str, now: datetime) -> int:
    """Queue a test, unless one waits already, and return its id. It cuts short any pause."""
    await conn.execute("UPDATE receivers SET retry_at = now() WHERE id = $1", receiver_id)
    test_id: int = await conn.fetchval(
        """
        WITH old AS (
            SELECT id FROM notifications
            WHERE receiver_id = $1 AND state = 'waiting' AND kind = 'test'
        ), new AS (
            INSERT INTO notifications (receiver_id, kind, language, queued_at)
            SELECT $1, 'test', $2, $3 WHERE NOT EXISTS (SELECT FROM old) RETURNING id
        )
        SELECT id FROM old UNION ALL SELECT id FROM new
        """,
        *(receiver_id, language, now),
    )
    return test_id


async def operators_receiver(conn: Connection, channel: Channel, address: str) -> int:
    receiver_id: int = await conn.fetchval(
        """
        INSERT INTO receivers (channel, address) VALUES ($1, $2)
        ON CONFLICT (channel, address, provider) WHERE channel <> 'webhook'
        DO UPDATE SET retry_at = now() RETURNING id
        """,
        *(channel, address),
    )
    return receiver_id


async def lease(conn: Connection, channel: Channel, most: int) -> list[Row]:
    """Take receivers that are due, the healthy first, so that no other process sends to them."""
    return rows(
        await conn.fetch(
            f"""
            WITH due AS (
                SELECT id FROM receivers r WHERE channel = $1 AND {_IS_DUE}
                ORDER BY failures, id LIMIT $2 FOR NO KEY UPDATE SKIP LOCKED)
            UPDATE receivers r SET leased_until = now() + {_LEASE}
            FROM due WHERE due.id = r.id RETURNING r.*
            """,
            *(channel, most),
        )
    )


async def renew(conn: Connection, receiver: Row) -> Row | None:
    """Extend a lease, and return the receiver. None if it is deleted, or another has taken it."""
    row = await conn.fetchrow(
        f"""
        UPDATE receivers SET leased_until = now() + {_LEASE} WHERE id = $1 AND leased_until = $2
        RETURNING *, alarms_from <= now() AS takes_alarms
        """,
        *(receiver["id"], receiver["leased_until"]),
    )
    return dict(row) if row else None


async def release(conn: Connection, receiver: Row) -> None:
    await conn.execute(
        "UPDATE receivers SET leased_until = '-infinity' WHERE id = $1 AND leased_until = $2",
        *(receiver["id"], receiver["leased_until"]),
    )


async def waiting(conn: Connection, receiver_id: int, kind: NotificationKind) -> list[Row]:
    """Return what the next message of a kind would carry: one event, or all of a person's news."""
    is_gathered = kind in (NotificationKind.ORDER, NotificationKind.ALARM)
    found = await conn.fetch(
        "SELECT * FROM notifications WHERE receiver_id = $1 AND state = 'waiting' AND kind = $2"
        " ORDER BY id LIMIT $3",
        *(receiver_id, kind, _MOST_IN_A_MESSAGE if is_gathered else 1),
    )
    return rows(found)


async def drop(conn: Connection, receiver_id: int, ids: Sequence[int] | None = None) -> None:
    """Give up these of a receiver's notifications, or all that wait."""
    await conn.execute(
        "UPDATE notifications SET state = 'dropped' WHERE receiver_id = $1 AND state = 'waiting'"
        " AND ($2::bigint[] IS NULL OR id = ANY($2))",
        *(receiver_id, ids),
    )


async def note_success(
    conn: Connection, receiver_id: int, now: datetime, alarm_gap: timedelta | None
) -> None:
    await conn.execute(
        """
        UPDATE receivers SET failures = 0, failing_since = NULL, error = NULL, delivered_at = $2,
            alarms_from = coalesce(now() + $3::interval, alarms_from)
        WHERE id = $1
        """,
        *(receiver_id, now, alarm_gap),
    )


async def note_failure(
    conn: Connection, receiver_id: int, now: datetime, error: Message, pause: timedelta
) -> None:
    await conn.execute(
        """
        UPDATE receivers SET failures = failures + 1, failing_since = coalesce(failing_since, $2),
            error = $3, retry_at = now() + $4::interval
        WHERE id = $1
        """,
        *(receiver_id, now, error.to_json(), pause),
    )


async def note_attempt(
    conn: Connection,
    ids: Sequence[int],
    now: datetime,
    state: NotificationState,
    error: Message | None,
) -> None:
    await conn.execute(
        "UPDATE notifications SET attempts = attempts + 1, tried_at = $2, state = $3, error = $4"
        " WHERE id = ANY($1) AND state = 'waiting'",
        *(ids, now, state, error and error.to_json()),
    )


async def dead(conn: Connection) -> list[Row]:
    """Return the receivers that keep failing while something waits for them."""
    return rows(await conn.fetch(f"SELECT * FROM {_DEAD}"))


async def waiting_by_channel(conn: Connection) -> dict[str, int]:
    found = await conn.fetch(
        "SELECT channel, count(*) FROM notifications JOIN receivers r ON r.id = receiver_id"
        " WHERE state = 'waiting' GROUP BY channel"
    )
    return {row["channel"]: row["count"] for row in found}


async def prune(
    conn: Connection, now: datetime, events_for: timedelta, others_for: timedelta
) -> None:
    """Delete old rows of the log, and old links. A person's news that waited a day is given up."""
    await conn.execute(
        "UPDATE notifications SET state = 'dropped' WHERE state = 'waiting' AND kind <> 'event'"
        " AND queued_at < $1::timestamptz - interval '1 day'",
        now,
    )
    await conn.execute(
        """
        DELETE FROM notifications WHERE state <> 'waiting' AND coalesce(tried_at, queued_at)
            < CASE WHEN kind IN ('event', 'test') THEN $1::timestamptz ELSE $2::timestamptz END
        """,
        *(now - events_for, now - others_for),
    )
    await conn.execute("DELETE FROM acknowledgement_links WHERE expires_at < $1", now)
