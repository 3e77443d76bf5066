"""2,000 kW for an hour under a programme of 5,000: a ceiling of 3,000 kW and 100 kWh to spend."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from gateway.capacity.verification.rules import live, progress
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, MINUTE, QUARTER, Period
from gateway.orders.rules.progress import Draw, Group
from gateway.registry.rules.tariffs import Tariff

START = datetime(2027, 1, 12, 17, tzinfo=UTC)
ORDER = Period(START, START + HOUR)


def draws(start, step, figures):
    """A tuple is a sum that lacks a site."""
    for n, figure in enumerate(figures):
        kw, unknown = (figure[0], 1) if isinstance(figure, tuple) else (figure, int(figure is None))
        known_kw = None if kw is None else Decimal(kw)
        yield Draw(start + n * step, start + (n + 1) * step, known_kw, unknown)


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


def test_a_unit_that_falls_silent_is_on_track_only_where_known():
    assert assess([2900], [None]) == ("on_track_where_known", 0, 0)
    assert assess([2900], [2900, None]) == ("unknown", 0, None)
    assert assess([2900], [5000, None]) == ("heading_for_failure", 0, 1500)


def test_a_draw_is_raised_to_busbars():
    groups = [
        Group(Tariff.TD_6_1, None, ["A", "B", "C"], [1, 1, 1], [400, 600, None]),
        Group(Tariff.TD_6_1, Decimal(1), ["D"], [5], [500]),
    ]
    found = progress.draw(Period(START, START + MINUTE), groups, Decimal(2))
    assert (found.known_kw, found.busbar_kw, found.sites_unknown) == (1134 + 510, None, 1)
    assert found.silent_share == Decimal("0.125")


@pytest.mark.parametrize(
    ("silent_share", "known_kw", "expected"),
    [
        # A tenth of the unit may draw 300 kW and was programmed for 500: a range of 200 kW.
        ("0.1", 2500, ("on_track", 0, 0)),
        ("0.1", 2700, ("on_track_where_known", 0, 200)),
        ("0.1", 2800, ("heading_for_failure", 100, 300)),
        ("0.5", 1500, ("unknown", None, None)),
        ("0.5", 2500, ("heading_for_failure", 1000, 2000)),  # the half that reports cuts nothing
    ],
)
def test_a_few_silent_sites_give_a_range(silent_share, known_kw, expected):
    sample = Draw(START, START + MINUTE, Decimal(known_kw), 3, Decimal(silent_share))
    planned = dict.fromkeys(ORDER.quarters(), Decimal(5000))
    found = progress.assess(ORDER, Decimal(2000), planned, [], [sample], OrderSettings())
    assert (found.outlook, found.projected_kwh, found.projected_high_kwh) == expected
    assert not found.complete


@pytest.mark.parametrize(
    ("programme_kw", "known_kw", "silent_share", "expected"),
    [
        (5000, 3000, 0, (2000, 0)),
        (5000, 500, 0, (4500, 0)),  # beyond the order
        (5000, 6000, 0, (0, 0)),
        (5000, 2700, "0.1", (1800, 200)),
        (5000, None, 1, (None, 2000)),
        (None, 3000, 0, (None, 2000)),
        (0, None, 1, (0, 0)),
    ],
)
def test_what_is_being_delivered(programme_kw, known_kw, silent_share, expected):
    now = Draw(START, START, known_kw, int(bool(silent_share)), Decimal(silent_share))
    found = live.reduction(Decimal(2000), programme_kw, now)
    assert (found.delivered_kw, found.unknown_kw) == expected
