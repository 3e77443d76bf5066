"""Units' dated records."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.core.database.connections import Connection
from gateway.core.periods import ALWAYS, Period
from gateway.registry.rules.records import Unit
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import units


async def during(
    conn: Connection, period: Period, codes: Sequence[str] | None = None
) -> dict[str, UnitHistory]:
    """Return the units that exist at some time in a period, with their versions of that time."""
    found = await conn.fetch(
        """
        SELECT * FROM unit_versions WHERE valid_from < $2 AND $1 < valid_to
        AND ($3::text[] IS NULL OR code = ANY($3)) ORDER BY code, valid_from
        """,
        *(period.start, period.end, codes),
    )
    versions: dict[str, list[tuple[Period, Unit]]] = defaultdict(list)
    for row in found:
        validity = Period(row["valid_from"], row["valid_to"])
        versions[row["code"]].append((validity, units.from_row(dict(row))))
    return {code: UnitHistory(code, each) for code, each in versions.items()}


async def whole(conn: Connection, code: str) -> UnitHistory:
    """Return every version of a unit that is known to exist."""
    return (await during(conn, ALWAYS, [code]))[code]
