"""Hourly prices, taken whole or not at all."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from adapters.files.prices import read_prices
from adapters.tables.options import ReadOptions
from tests.capacity.cases import outcome

HOURS = (
    "2027-01-12T18:00+01:00,2027-01-12T19:00+01:00",
    "2027-01-12T19:00+01:00,2027-01-12T20:00+01:00",
)


def read(*lines):
    return read_prices("\n".join(lines).encode(), ReadOptions())


@pytest.mark.parametrize(
    "lines",
    [
        ["start,end,eur_per_mwh", f"{HOURS[1]},-3.25", f"{HOURS[0]},101.5"],
        ["start,end,MWh,€/MWh", f"{HOURS[0]},7,101.5", f"{HOURS[1]},8,-3.25"],
        ["start,end,Precio", ",,€/MWh", f"{HOURS[0]},101.5", f"{HOURS[1]},-3.25"],
        [
            "Inicio;Fin;Precio (€/MWh)",
            "13/01/2027 18:00;13/01/2027 19:00;101,5",
            "13/01/2027 19:00;13/01/2027 20:00;-3,25",
        ],
    ],
)
def test_prices_are_read_as_they_stand(lines):
    periods = read(*lines).periods
    assert [price for _, price in periods] == [Decimal("101.5"), Decimal("-3.25")]
    assert periods[0][0].start.replace(day=12) == datetime(2027, 1, 12, 17, tzinfo=UTC)


@pytest.mark.parametrize(
    ("header", "rows", "code"),
    [
        ("eur_per_mwh", [f"{HOURS[0]},100000"], None),
        ("eur_per_mwh", [f"{HOURS[0]},100001"], "bad_rows"),
        ("eur_per_mwh", [f"{HOURS[0]},80", f"{HOURS[1]},"], "bad_rows"),
        ("eur_per_mwh", [f"{HOURS[0]},80", f"{HOURS[0]},90"], "overlapping_periods"),
        ("eur_per_mwh", ["2027-01-12T18:00+01:00,2027-01-12T18:15+01:00,80"], "bad_rows"),
        ("Energía (MWh)", [f"{HOURS[0]},80"], "unknown_column"),
        ("Precio (€/kWh)", [f"{HOURS[0]},0.08"], "unknown_measure_unit"),
        ("Precio (c€/MWh)", [f"{HOURS[0]},8000"], "unknown_measure_unit"),
        ("Precio", [",,€/kWh", f"{HOURS[0]},0.08"], "unknown_measure_unit"),
        ("Precio", [",,céntimos/MWh", f"{HOURS[0]},8000"], "unknown_measure_unit"),
        ("Precio", [f"{HOURS[0]},0.08 kWh"], "bad_rows"),
        ("Precio central", [f"{HOURS[0]},80"], None),
    ],
)
def test_one_fault_refuses_the_file(header, rows, code):
    with outcome(code):
        assert len(read(f"start,end,{header}", *rows).periods) == len(rows)


def test_an_hour_takes_the_mean_of_all_four_of_its_quarters():
    times = ["18:00", "18:15", "18:30", "18:45", "19:00"]
    rows = [
        f"2027-01-12T{start}+01:00,2027-01-12T{end}+01:00,{price}"
        for start, end, price in zip(times, times[1:], (80, 90, 100, 111), strict=False)
    ]
    file = read("start,end,eur_per_mwh", *rows)
    assert [(period.hours, price) for period, price in file.periods] == [(1, Decimal("95.25"))]
    assert list(map(str, file.warnings)) == ["Where an hour has four prices, it takes their mean."]
    with outcome("bad_rows"):
        read("start,end,eur_per_mwh", *rows[:3])
