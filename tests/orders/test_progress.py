"""2,000 kW for an hour under a programme of 5,000: a ceiling of 3,000 kW and 100 kWh to spend."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from gateway.capacity.verification.rules import progress
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, MINUTE, QUARTER, Period
from gateway.registry.rules.tariffs import Tariff

START = datetime(2027, 1, 12, 17, tzinfo=UTC)
ORDER = Period(START, START + HOUR)


def draws(start, step, figures):
    """A tuple is a sum that lacks a site."""
    for n, figure in enumerate(figures):
        kw, unknown = (figure[0], 1) if isinstance(figure, tuple) else (figure, int(figure is None))
        known_kw = None if kw is None else Decimal(kw)
        yield progress.Draw(start + n * step, start + (n + 1) * step, known_kw, unknown)


def assess(quarters, thirds, programme=(5000,) * 4, netting=False):
    planned = zip(ORDER.quarters(), programme, strict=True)
    found = progress.assess(
        ORDER,
        Decimal(2000),
        {start: Decimal(kw) for start, kw in planned if kw is not None},
        list(draws(START, QUARTER, quarters)),
        list(draws(START + len(quarters) * QUARTER, 5 * MINUTE, thirds)),
        OrderSettings(netting=netting),
    )
    return found.outlook, found.spent_kwh, found.projected_kwh


@pytest.mark.parametrize(
    ("quarters", "thirds", "expected"),
    [
        ([], [], ("not_started", None, None)),
        ([2900], [2900], ("on_track", 0, 0)),
        ([3096], [3096], ("on_track", 24, 96)),
        ([3100], [3100], ("heading_for_failure", 25, 100)),  # exactly 5% fails
        ([3200], [3000], ("on_track", 50, 50)),
        ([], [4800, 2400], ("on_track", 0, 50)),  # a late start: a mean of 3,200 kW
        ([], [5100, 2700], ("heading_for_failure", 0, 125)),
        ([3400], [0], ("allowance_spent", 100, 100)),
        ([None], [None], ("unknown", None, None)),
        ([None], [2000], ("unknown", None, None)),
        ([(1000,)], [(1000,)], ("unknown", 0, None)),
        ([(3200,)], [(3200,)], ("heading_for_failure", 50, 200)),
        ([3200], [None], ("heading_for_failure", 50, 200)),  # it reports only energy
    ],
)
def test_outlook(quarters, thirds, expected):
    assert assess(quarters, thirds) == expected


def test_netting_lets_a_later_reduction_pay():
    assert assess([3400], [2900], netting=True) == ("on_track", 100, 25)


def test_a_zero_programme_complies_and_a_missing_one_cannot_be_judged():
    assert assess([4000], [3000], (0, 5000, 5000, 5000)) == ("on_track", 0, 0)
    assert assess([3000], [3000], (5000, 5000, 5000, None)) == ("unknown", 0, None)


def test_the_unit_is_expected_to_follow_its_ceiling():
    assert assess([3000], [3000], (5000, 5000, 4000, 4000)) == ("on_track", 0, 0)


def test_a_draw_is_raised_to_busbars():
    groups = [(Tariff.TD_6_1, None, Decimal(1000), 2), (Tariff.TD_6_1, Decimal(1), Decimal(500), 1)]
    found = progress.draw(Period(START, START + MINUTE), groups, Decimal(2), 4)
    assert (found.known_kw, found.busbar_kw, found.sites_unknown) == (1134 + 510, None, 1)
