"""Webhooks, and feeding them from the log of events."""

from dataclasses import dataclass

from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row
from gateway.monitoring.notifications.rules.receivers import Channel
from gateway.monitoring.notifications.store import log

_SHOWN = f"""(
    SELECT r.*, url, types, language, token_id, created_by, created_at
    FROM {log.RECEIVERS} r JOIN webhooks USING (id)) webhooks"""


@dataclass(frozen=True, slots=True)
class WebhookFilter:
    id: int | None = None
    provider: str | None = None
    token_id: int | None = None
    user: str | None = None


async def add(conn: Connection, origin: str, provider: str | None, **columns: object) -> int:
    receiver = await queries.insert(
        conn, "receivers", channel=Channel.WEBHOOK, address=origin, provider=provider
    )
    await queries.insert(conn, "webhooks", id=receiver["id"], **columns)
    return int(receiver["id"])


async def remove(conn: Connection, webhook_id: int) -> None:
    await conn.execute("DELETE FROM receivers WHERE id = $1", webhook_id)


async def count_of(conn: Connection, provider: str | None) -> int:
    """Count a provider's webhooks, or with None the staff's."""
    count: int = await conn.fetchval(
        "SELECT count(*) FROM webhooks JOIN receivers USING (id)"
        " WHERE provider IS NOT DISTINCT FROM $1",
        provider,
    )
    return count


async def search(conn: Connection, page: Page, where: WebhookFilter) -> list[Row]:
    """Return webhooks with their state, and without their secrets."""
    conditions = {
        "id = $": where.id,
        "provider = $": where.provider,
        "token_id = $": where.token_id,
        "token_id IS NULL AND created_by = $": where.user,
    }
    return [log.with_error(row) for row in await queries.select(conn, _SHOWN, conditions, page)]


async def to_call(conn: Connection, webhook_id: int) -> Row | None:
    """Return a webhook with its secret, unless it is stopped."""
    row = await conn.fetchrow(
        "SELECT * FROM webhooks WHERE id = $1 AND id NOT IN (SELECT id FROM stopped_webhooks)",
        webhook_id,
    )
    return dict(row) if row else None


async def feed(conn: Connection, last_event_id: int) -> None:
    """Queue for each webhook the events up to this one that it wants, and that it may read."""
    await conn.execute(
        """
        WITH fed AS (UPDATE webhooks SET last_event_id = $1 WHERE last_event_id < $1)
        INSERT INTO notifications (receiver_id, kind, event_id, queued_at)
        SELECT w.id, 'event', e.id, e.at FROM webhooks w JOIN receivers r USING (id), LATERAL (
            SELECT * FROM events WHERE id > w.last_event_id AND id <= $1 OFFSET 0) e
        WHERE (r.provider IS NULL OR r.provider = e.provider)
          AND (w.types IS NULL OR e.type = ANY(w.types))
          AND w.id NOT IN (SELECT id FROM stopped_webhooks)
        ORDER BY e.id
        """,
        last_event_id,
    )
