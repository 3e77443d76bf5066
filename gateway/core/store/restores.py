"""After a restore: skipping the ids given out since the backup, and reviewing credentials."""

from datetime import datetime

from gateway.core.database.connections import Connection

MIGRATION = 49  # from which reviews are kept

# More ids than a table uses in a second, on average. A burst is covered by the extra seconds.
_IDS_PER_SECOND = 10
_MACHINE_IDS_PER_SECOND = 1000
_WRITTEN_BY_MACHINES = ("alarms", "audit_log", "events", "rejections")
_EXTRA_SECONDS = 1000


async def skip_lost_ids(conn: Connection, made_at: datetime) -> None:
    """Move every table's ids beyond any that were given out after the backup was made.

    The step grows with the backup's age, so a second restore of it also passes the first. Sites'
    ids, the only ones of 32 bits, are never shown.
    """
    await conn.execute(
        """
        SELECT setval(sequence, nextval(sequence)
            + (CASE WHEN table_name = ANY($2) THEN $3::int ELSE $4::int END
               * ($5::int + greatest(0, date_part('epoch', clock_timestamp() - $1))))::bigint)
        FROM (SELECT table_name, pg_get_serial_sequence(quote_ident(table_name), column_name)
              FROM information_schema.columns
              WHERE table_schema = current_schema() AND is_identity = 'YES' AND data_type = 'bigint'
             ) AS identities (table_name, sequence)
        """,
        *(made_at, _WRITTEN_BY_MACHINES, _MACHINE_IDS_PER_SECOND, _IDS_PER_SECOND, _EXTRA_SECONDS),
    )


async def end_sessions(conn: Connection) -> None:
    """End the console's sessions, since someone may have logged out after the backup."""
    await conn.execute("DELETE FROM sessions")


async def unreviewed_since(conn: Connection) -> datetime | None:
    """Return when the restored backup was made, until an admin has reviewed the credentials."""
    made_at: datetime | None = await conn.fetchval(
        "SELECT min(backup_made_at) FROM restores WHERE NOT credentials_reviewed"
    )
    return made_at


async def note_review(conn: Connection) -> None:
    await conn.execute("UPDATE restores SET credentials_reviewed = true")
