"""Alarms, active and cleared."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from gateway.core.access import Caller
from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.events.rules.alarms import Alarm, AlarmKind, Standing


@dataclass(frozen=True, slots=True)
class AlarmFilter:
    window: Period
    active: bool | None = None
    kind: AlarmKind | None = None
    provider: str | None = None
    order_id: int | None = None
    acknowledged: bool | None = None


async def keep(
    conn: Connection,
    kinds: Collection[AlarmKind],
    active: Sequence[Alarm],
    now: datetime,
    lingering: Collection[int] = (),
) -> None:
    """Make `active` the active alarms of these kinds: raise, bring up to date, and clear.

    Those whose ids are `lingering` stay as they are.
    """
    await conn.execute(
        """
        WITH active AS (
            SELECT * FROM jsonb_populate_recordset(NULL::alarms, $2)
        ), cleared AS (
            UPDATE alarms a SET cleared_at = $3
            WHERE cleared_at IS NULL AND kind = ANY($1) AND id <> ALL($4) AND NOT EXISTS (
                SELECT FROM active s WHERE s.kind = a.kind AND s.subject = a.subject)
        ), changed AS (
            UPDATE alarms a SET (detail, data, cause_seen_at) = (s.detail, s.data, s.cause_seen_at)
            FROM active s
            WHERE a.cleared_at IS NULL AND s.kind = a.kind AND s.subject = a.subject
              AND (a.detail, a.data, a.cause_seen_at)
                  IS DISTINCT FROM (s.detail, s.data, s.cause_seen_at)
        )
        INSERT INTO alarms
            (kind, subject, provider, order_id, detail, data, cause_seen_at, raised_at)
        SELECT kind, subject, provider, order_id, detail, data, cause_seen_at, $3 FROM active s
        WHERE NOT EXISTS (SELECT FROM alarms a
                          WHERE a.cleared_at IS NULL AND s.kind = a.kind AND s.subject = a.subject)
        ON CONFLICT DO NOTHING
        """,
        list(kinds),
        [asdict(alarm) | {"detail": alarm.detail.to_json()} for alarm in active],
        *(now, list(lingering)),
    )


async def standing(conn: Connection, kinds: Collection[AlarmKind]) -> list[Standing]:
    found = await conn.fetch(
        f"SELECT {', '.join(Standing._fields)} FROM alarms"
        " WHERE cleared_at IS NULL AND kind = ANY($1)",
        list(kinds),
    )
    return [Standing(*row) for row in found]


async def lock(conn: Connection, alarm_id: int, provider: str | None) -> Row | None:
    found = await conn.fetchrow(
        "SELECT * FROM alarms WHERE id = $1 AND ($2::text IS NULL OR provider = $2) FOR UPDATE",
        *(alarm_id, provider),
    )
    return from_row(dict(found)) if found else None


async def acknowledge(
    conn: Connection, alarm_id: int, now: datetime, by: Caller, note: str | None
) -> Row:
    changes: Row = {"acknowledged_at": now, "acknowledged_by": by.name, "note": note}
    changes |= {"acknowledged_by_provider": by.provider is not None}
    return from_row(await queries.update_row(conn, "alarms", alarm_id, **changes))


async def clear(conn: Connection, kind: AlarmKind, subject: str, now: datetime) -> None:
    await conn.execute(
        "UPDATE alarms SET cleared_at = $3 WHERE kind = $1 AND subject = $2 AND cleared_at IS NULL",
        *(kind, subject, now),
    )


async def count_active(conn: Connection) -> dict[str, int]:
    found = await conn.fetch(
        "SELECT kind, count(*) FROM alarms WHERE cleared_at IS NULL GROUP BY kind"
    )
    return {row["kind"]: row["count"] for row in found}


async def search(conn: Connection, page: Page, where: AlarmFilter) -> list[Row]:
    conditions = {
        "raised_at < $": where.window.end,
        "cleared_at IS NULL OR cleared_at >= $": where.window.start,
        "(cleared_at IS NULL) = $": where.active,
        "(acknowledged_at IS NOT NULL) = $": where.acknowledged,
        "kind = $": where.kind,
        "provider = $": where.provider,
        "order_id = $": where.order_id,
    }
    return [from_row(row) for row in await queries.select(conn, "alarms", conditions, page)]


def from_row(row: Row) -> Row:
    return row | {"detail": Message.from_json(row["detail"])}
