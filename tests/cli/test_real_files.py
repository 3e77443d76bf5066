"""Published files, against the row counts and totals noted with them."""

import json

import pytest

from tests.support.files.downloads import sample
from tests.support.in_process import relevo

LONG = "datadis-2023-10-to-2024-04.json"


@pytest.mark.parametrize(
    ("name", "intervals", "total_kwh"),
    [
        ("steel-plant-2018.csv", 35_040, 959_636.71),
        (LONG, 4_799, 11_632.579),
        ("datadis-2023-12.json", 744, 1_617.214),
        ("datadis-one-day-surplus.json", 24, 71.138),
        ("cch-cons.csv", 720, 472.931),
    ],
)
def test_rows_and_totals(name, intervals, total_kwh):
    zone = ["--timezone", "Asia/Seoul"] if name.startswith("steel") else []
    code, out, _ = relevo("read", sample(name), *zone, "--json")
    found = json.loads(out)
    assert (code, found["intervals"], found["total_kwh"]) == (0, intervals, total_kwh)
    assert found["bad_rows"] == []


def test_the_doubtful_hours_of_the_long_day_verify_nothing(tmp_path):
    start, end = "2023-10-28T22:00Z", "2023-10-29T03:00Z"
    (programme := tmp_path / "programme.csv").write_text(f"start,end,kw\n{start},{end},10\n")
    files = ["--meter", sample(LONG), "--programme", programme]
    order = ["--start", start, "--end", end, "--reduce-kw", 5, "--loss-percent", 0]
    code, out, _ = relevo("verify", *files, *order, "--json")
    found = json.loads(out)
    # The rows 01:00, 03:00 and 04:00, around eight unknown quarter-hours.
    assert [p["metered_kwh"] for p in found["periods"]] == [1.274, *[None] * 8, 1.296, 1.266]
    assert (code, found["verdict"], found["final"]) == (3, "unverifiable", False)
    assert any("25 hours but rows for only 24" in warning for warning in found["warnings"])
