"""The last day's need, orders and delivery, for the gateway and for each provider."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from gateway.core.database.connections import Connection
from gateway.core.periods import floor
from gateway.monitoring.rules.board import Board

STEP = timedelta(seconds=30)


class Point(NamedTuple):
    """The last figures of the `STEP` that starts `at`. There are none while no shift runs."""

    at: datetime
    need_kw: Decimal | None
    ordered_kw: Decimal
    delivered_kw: Decimal | None
    unknown_kw: Decimal


async def note(conn: Connection, board: Board) -> None:
    if not board.shifts:
        return
    at = floor(board.now, STEP)
    totals = {code: each.running for code, each in {"": board, **board.by_provider}.items()}
    points = [
        Point(at, r.need_kw, r.ordered_kw, r.live.delivered_kw, r.live.unknown_kw)._asdict()
        | {"provider": provider}
        for provider, r in totals.items()
    ]
    await conn.execute(
        """
        WITH gone AS (DELETE FROM live_history WHERE at < $2::timestamptz - interval '1 day')
        INSERT INTO live_history SELECT * FROM jsonb_populate_recordset(NULL::live_history, $1)
        ON CONFLICT (at, provider) DO UPDATE SET (need_kw, ordered_kw, delivered_kw, unknown_kw)
            = (excluded.need_kw, excluded.ordered_kw, excluded.delivered_kw, excluded.unknown_kw)
        """,
        *(points, at),
    )


async def since(conn: Connection, start: datetime, provider: str | None) -> list[Point]:
    found = await conn.fetch(
        f"SELECT {', '.join(Point._fields)} FROM live_history"
        " WHERE at >= $1 AND provider = $2 ORDER BY at",
        *(start, provider or ""),
    )
    return [Point(*row) for row in found]
