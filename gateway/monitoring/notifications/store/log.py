"""Reading the outbox as a log, and the state of its receivers."""

from dataclasses import dataclass

from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row
from gateway.core.messages import Message
from gateway.monitoring.notifications.rules.receivers import Channel, NotificationState

RECEIVERS = """(
    SELECT id, channel, address, provider, failures, failing_since, error, delivered_at,
           (SELECT count(*) FROM notifications n
            WHERE n.receiver_id = r.id AND n.state = 'waiting') AS waiting,
           CASE WHEN id IN (SELECT id FROM stopped_webhooks) THEN 'stopped'
                WHEN failures > 0 THEN 'failing'
                WHEN delivered_at IS NULL THEN 'untried' ELSE 'ok' END AS state
    FROM receivers r)"""
_LOG = """(
    SELECT n.*, channel, address, provider, (SELECT type FROM events WHERE id = event_id)
    FROM notifications n JOIN receivers r ON r.id = n.receiver_id) log"""


@dataclass(frozen=True, slots=True)
class LogFilter:
    provider: str | None = None
    order_id: int | None = None
    channel: Channel | None = None
    state: NotificationState | None = None
    webhook_id: int | None = None  # without it or `id`, only what went to people
    id: int | None = None


async def search(conn: Connection, page: Page, where: LogFilter) -> list[Row]:
    conditions = {
        "provider = $": where.provider,
        "order_id = $": where.order_id,
        "channel = $": where.channel,
        "channel <> $": Channel.WEBHOOK if (where.webhook_id, where.id) == (None, None) else None,
        "state = $": where.state,
        "receiver_id = $": where.webhook_id,
        "id = $": where.id,
    }
    return [with_error(row) for row in await queries.select(conn, _LOG, conditions, page)]


async def peoples_receivers(conn: Connection, provider: str | None) -> list[Row]:
    where = {"channel <> $": Channel.WEBHOOK, "provider = $": provider}
    return [with_error(row) for row in await queries.select(conn, f"{RECEIVERS} r", where)]


def with_error(row: Row) -> Row:
    return row | {"error": row["error"] and Message.from_json(row["error"])}
