"""Reading events. Triggers write them, with ids that rise in order of commit."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row
from gateway.core.messages import Language, Message
from gateway.core.periods import Period
from gateway.events.rules.alarms import EventType


@dataclass(frozen=True, slots=True)
class EventFilter:
    window: Period
    types: Sequence[EventType] | None = None
    provider: str | None = None
    order_id: int | None = None


async def last_id(conn: Connection) -> int:
    found: int = await conn.fetchval("SELECT coalesce(max(id), 0) FROM events")
    return found


async def search(conn: Connection, page: Page, where: EventFilter) -> list[Row]:
    conditions = {
        "at >= $": where.window.start,
        "at < $": where.window.end,
        "type = ANY($)": where.types,
        "provider = $": where.provider,
        "order_id = $": where.order_id,
    }
    return [_worded(row, "en") for row in await queries.select(conn, "events", conditions, page)]


async def get(conn: Connection, event_id: int, language: Language) -> Row:
    (row,) = await queries.select(conn, "events", {"id = $": event_id})
    return _worded(row, language)


def _worded(event: Row, language: Language) -> Row:
    if event["type"].startswith("alarm."):
        event["data"]["detail"] = Message.from_json(event["data"]["detail"]).text(language)
    elif event["type"] == EventType.ORDER_VERIFIED:
        event["data"]["summary"] = _summary(event["data"]).text(language)
    return event


def _summary(verdict: Row) -> Message:
    """Return a verdict's summary. None is stored while its figures rest on unconfirmed sites."""
    if verdict["summary"] is not None:
        return Message.from_json(verdict["summary"])
    heading = Message(f"verdicts.heading.{verdict['verdict']}")
    return Message("verdicts.awaiting_sites", verdict=heading)
