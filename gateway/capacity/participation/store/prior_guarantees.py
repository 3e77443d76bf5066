"""The guarantees that units give before each year of service."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.capacity.participation.rules.prior_guarantees import PriorGuarantee
from gateway.core.database.connections import Connection
from gateway.core.database.queries import attributes, insert, select
from gateway.settlement.store import guarantees


async def add(conn: Connection, new: PriorGuarantee) -> int:
    columns = attributes(new, "unit", "provider", "year", "service_start", "replaces")
    columns |= attributes(new, "firm_kw", "eur_per_mw", "auction_on")
    return int((await insert(conn, "prior_guarantees", **columns))["id"])


async def of_units(conn: Connection, units: Sequence[str] | None = None) -> list[PriorGuarantee]:
    """Return these units' guarantees, or everyone's, with their movements, oldest first."""
    found = await select(conn, "prior_guarantees", {"unit = ANY($)": units})
    moved = defaultdict(list)
    for movement in await guarantees.of_units_guarantees(conn, [row["id"] for row in found]):
        moved[movement.prior_id].append(movement)
    return [PriorGuarantee(**row, movements=moved[row["id"]]) for row in found]
