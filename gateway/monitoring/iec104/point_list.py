"""The list from which a control centre's engineer sets up its SCADA."""

from collections.abc import Iterator, Sequence

from adapters.iec104.messages import Type
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.monitoring.iec104 import points, store
from gateway.monitoring.iec104.points import Point, StationAddress


async def rows(gateway: Gateway, caller: Caller) -> Iterator[Row]:
    """Return the totals' points, and then those of every unit that was ever registered."""
    caller.require(Role.OPERATOR, Role.METERING, Role.ANALYST, Role.AUDITOR)
    async with gateway.read() as tx:
        blocks = await store.blocks(tx.conn, tx.now)
    (station,) = gateway.each(StationAddress)
    return _rows(station.common_address, blocks)


def _rows(common_address: int, blocks: Sequence[store.Block]) -> Iterator[Row]:
    whose: Row = {"common_address": common_address, "unit": None, "provider": None}
    for point in points.OF_TOTALS:
        described = _describe(point, Message(f"iec104_total.{point.name}"))
        yield whose | described | {"address": point.address(points.TOTALS_BLOCK), "in_use": True}
    of_a_unit = {p: _describe(p, Message(f"iec104_unit.{p.name}")) for p in points.OF_A_UNIT}
    for number, unit, provider in blocks:
        whose |= {"unit": unit, "provider": provider, "in_use": provider is not None}
        for point, described in of_a_unit.items():
            yield whose | described | {"address": point.address(number)}


def _describe(point: Point, meaning: Message) -> Row:
    return {
        "point": point.name,
        "type": int(Type.TIMED_BIT if point.is_bit else Type.TIMED_FLOAT),
        "periodic": point.is_periodic,
        "description_en": meaning.text("en"),
        "description_es": meaning.text("es"),
    }
