"""Units' availability over a year's stress hours."""

from collections.abc import Mapping

from gateway.rules.availability import Availability
from gateway.rules.terms import Terms
from gateway.rules.unit_history import UnitHistory
from gateway.services.context import Transaction


async def of_year(
    tx: Transaction, year: int, units: Mapping[str, UnitHistory], terms: Terms
) -> list[Availability]:
    """For each of these units that has an award in any of the year's stress hours."""
    raise NotImplementedError(tx, year, units, terms)
