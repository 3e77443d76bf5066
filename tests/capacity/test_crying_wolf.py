"""An honest plant with a naive programme seldom waits for an operator.

The steel plant's year, times ten, is a unit that peaks at 6.3 MW. Its programme is the same day of
the week before. It is ordered in every hour from 08:00 to 22:00 of every weekday in which the queue
would pick it. A plant that only comes down to its limit often sheds nothing, because last week
was busier: such a pass is rightly held. Run with `-s` to see the figures.
"""

import csv
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.judge import verify
from gateway.core.periods import HOUR, MADRID, QUARTER, Period
from gateway.metering.rules.meter_readings import Consumption, Energy, Source
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import KFactors, Tariff
from gateway.schedules.rules.programmes import Planned

STEEL = Path(__file__).parents[3] / "shared/data/steel-plant-2018.csv"
SITE = Site("S", Tariff.TD_6_1, (Decimal(7000),))
LOSSES = Decimal("1.06")  # as the provider would put them in its programme
FIRST = datetime(2018, 1, 1, tzinfo=MADRID).astimezone(UTC)
WEEK = 7 * 24 * HOUR
SHEDDING = {
    "what is ordered": lambda kw, programme_kw, reduce_kw: max(0, kw - reduce_kw),
    "down to its limit": lambda kw, programme_kw, reduce_kw: min(
        kw, max(0, programme_kw - reduce_kw) / Decimal("1.1")
    ),
}


@pytest.mark.skipif(not STEEL.exists(), reason="the steel plant's curve is not here")
@pytest.mark.parametrize("reduce_kw", [Decimal(1000), Decimal(2000)])
@pytest.mark.parametrize("sheds", SHEDDING)
def test_a_real_plant_that_sheds_seldom_waits_for_an_operator(sheds, reduce_kw):
    with STEEL.open(encoding="utf-8-sig") as file:
        rows = enumerate(csv.DictReader(file))
        kw = {FIRST + n * QUARTER: Decimal(row["Usage_kWh"]) * 40 for n, row in rows}
    planned = {start + WEEK: Planned(power * LOSSES) for start, power in kw.items()}
    usual = {start: Energy(power / 4, Source.METER) for start, power in kw.items()}
    known, k, counts = Consumption(dict(usual)), KFactors({}, kw), Counter()

    for start in list(kw)[14 * 96 : -96 : 4]:
        hour, local = Period(start, start + HOUR), start.astimezone(MADRID)
        is_picked = min(planned[q].kw for q in hour.quarters()) >= reduce_kw / 10
        if local.weekday() > 4 or not 8 <= local.hour < 22 or not is_picked:
            continue
        for q in hour.quarters():
            drawn_kw = SHEDDING[sheds](kw[q], planned[q].kw, reduce_kw)
            known.quarters[q] = Energy(Decimal(drawn_kw) / 4, Source.METER)
        issued_at = start - 4 * HOUR
        result = verify(
            Case(hour, reduce_kw, planned, [SITE], {"S": known}, k=k, issued_at=issued_at)
        )
        shed_kw = sum(kw[q] / 4 - known.quarters[q].kwh for q in hour.quarters())
        known.quarters.update((q, usual[q]) for q in hour.quarters())
        counts.update(["all", result.verdict.value, *map(str, result.waiting_for)])
        counts["held, though it shed half"] += bool(result.waiting_for) and shed_kw >= reduce_kw / 2

    print(f"\n{sheds}, {reduce_kw} kW: {dict(counts)}")  # noqa: T201
    assert counts["passed"] > 1000
    assert counts.keys() <= {"all", "passed", "failed", "operator", "held, though it shed half"}
    assert counts["held, though it shed half"] < counts["all"] * 0.005
    if sheds == "what is ordered":
        assert counts["operator"] < counts["all"] * 0.05
