"""The one log through which metering tells whatever rests on it that something has changed.

A writer notes its change in the transaction that makes it. A consumer takes its rows before it
reads any figure, so a change that commits after that still has its row.
"""

from collections.abc import Collection, Mapping
from enum import StrEnum

from gateway.core.database.connections import Connection
from gateway.core.periods import Period

Changes = Mapping[Period, Collection[int] | None]  # the sites' ids, or None for every site


class Consumer(StrEnum):
    VERDICTS = "verdicts"
    TOTALS = "totals"  # of availability
    TALLIES = "tallies"  # the monthly counts behind a contract's indices
    RAW_VERDICTS = "raw_verdicts"  # the verdicts that read raw readings
    RECORDS = "records"  # that could not be counted as they came, behind a file of the same site


OF_ENERGY = (Consumer.VERDICTS, Consumer.TOTALS, Consumer.TALLIES)


async def note(
    conn: Connection, changes: Changes, consumers: Collection[Consumer] = OF_ENERGY
) -> None:
    await conn.executemany(
        "INSERT INTO metering_changes (consumer, span, site_ids)"
        " SELECT unnest($1::text[]), tstzrange($2, $3), $4",
        [
            (list(consumers), span.start, span.end, None if ids is None else list(ids))
            for span, ids in changes.items()
            if ids is None or ids
        ],
    )


def waiting(*consumers: Consumer) -> str:
    """Return SQL that gives these consumers' changes."""
    return f"SELECT * FROM metering_changes WHERE {_is_for(consumers)}"


def taking(*consumers: Consumer) -> str:
    """Return SQL that gives these consumers' changes, and takes them from the log."""
    return f"DELETE FROM metering_changes WHERE {_is_for(consumers)} RETURNING *"


def _is_for(consumers: Collection[Consumer]) -> str:
    return f"consumer IN ({', '.join(repr(consumer.value) for consumer in consumers)})"
