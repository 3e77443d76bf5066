"""The guarantees that units give before each year of service."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.capacity.participation.rules.prior_guarantees import PriorGuarantee
from gateway.core.database.connections import Connection, rows
from gateway.settlement.store import guarantees


async def add(conn: Connection, new: PriorGuarantee) -> int:
    guarantee_id: int = await conn.fetchval(
        """
        INSERT INTO prior_guarantees
            (unit, provider, year, service_start, firm_kw, eur_per_mw, auction_on, replaces)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id
        """,
        *(new.unit, new.provider, new.year, new.service_start, new.firm_kw, new.eur_per_mw),
        *(new.auction_on, new.replaces),
    )
    return guarantee_id


async def of_units(conn: Connection, units: Sequence[str] | None = None) -> list[PriorGuarantee]:
    """Return these units' guarantees, or everyone's, with their movements, oldest first."""
    found = await conn.fetch(
        "SELECT * FROM prior_guarantees WHERE $1::text[] IS NULL OR unit = ANY($1) ORDER BY id",
        units,
    )
    moved = defaultdict(list)
    for movement in await guarantees.of_units_guarantees(conn, [row["id"] for row in found]):
        moved[movement.prior_id].append(movement)
    return [PriorGuarantee(**row, movements=moved[row["id"]]) for row in rows(found)]
