from datetime import datetime
from decimal import Decimal

import pytest

from gateway.capacity.participation.rules.site_lists import service_years
from gateway.core.periods import ALWAYS, MADRID, Period
from gateway.registry.rules.records import AuctionKind, Award, Unit, UnitKind
from gateway.registry.rules.unit_history import UnitHistory


def midnight(day):
    return datetime.fromisoformat(day).replace(tzinfo=MADRID)


def unit(*awards):
    held = tuple(
        Award(Decimal(kw), Decimal(1), Period(midnight(start), midnight(end)), AuctionKind.MAIN)
        for kw, start, end in awards
    )
    return Unit("U", "P", UnitKind.AGGREGATION, held)


def deadlines(*versions, window=ALWAYS):
    found = service_years(UnitHistory("U", versions), window)
    return [(each.year, str(each.name_by), each.firm_kw) for each in found]


@pytest.mark.parametrize(
    ("awards", "expected"),
    [
        ([(1000, "2030-01-01", "2031-01-01")], [(2030, "2029-01-01", 1000)]),
        (
            [(1000, "2032-02-29", "2033-03-01")],
            [(2032, "2031-02-28", 1000), (2033, "2032-01-01", 1000)],
        ),
        (
            [(1000, "2030-07-01", "2031-01-01"), (2000, "2030-03-01", "2030-08-01")],
            [(2030, "2029-03-01", 3000)],
        ),
    ],
)
def test_the_deadline_is_twelve_months_before_each_years_service(awards, expected):
    assert deadlines((ALWAYS, unit(*awards))) == expected


def test_a_new_version_of_the_unit_neither_moves_the_deadline_nor_doubles_the_power():
    same, june = unit((1000, "2030-01-01", "2032-01-01")), midnight("2030-06-01")
    versions = (Period(ALWAYS.start, june), same), (Period(june, ALWAYS.end), same)
    window = Period(june, midnight("2030-06-02"))
    assert deadlines(*versions, window=window) == [(2030, "2029-01-01", 1000)]
