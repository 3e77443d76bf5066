"""Whether a worker has anything to do. An idle one asks many times a second, so each answer is one
statement with no parameters, which the server plans only once. A yes may prove to be nothing.
"""

from typing import NamedTuple

from gateway.core.database.connections import Connection
from gateway.metering.store.metering_changes import Consumer, waiting


class Dispatching(NamedTuple):
    changes: bool  # an acknowledgement waits, or a book holds an order that has ended
    books: bool


async def for_dispatch(conn: Connection) -> Dispatching:
    (row,) = await conn.fetch(
        """
        SELECT EXISTS (SELECT FROM acks) OR (SELECT min(expires_at) FROM deliveries
                                             WHERE last_revision IS NULL) <= relevo_now(),
               (SELECT min(send_at) FROM books) <= now()
        """
    )
    return Dispatching(*map(bool, row))


async def for_resend(conn: Connection) -> bool:
    return bool(
        await conn.fetchval(
            "SELECT least(min(ask_at), (SELECT min(ask_at) FROM recalls)) <= now() FROM gaps"
        )
    )


async def for_verify(conn: Connection) -> bool:
    """A verdict may be due, or a quarter-hour that has ended is marked, batched or held."""
    return bool(
        await conn.fetchval(
            f"""
            SELECT least(
                (SELECT min(not_before) FROM verdicts_due),
                (SELECT min(start_at) + interval '15 min' FROM dirty_quarters WHERE ordered IS NULL)
            ) <= relevo_now() OR EXISTS (SELECT FROM dirty_quarters WHERE ordered IS NOT NULL)
              OR EXISTS ({waiting(Consumer.VERDICTS, Consumer.RAW_VERDICTS, Consumer.RECORDS)})
            """
        )
    )
