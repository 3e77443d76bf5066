import json
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from tests.support.in_process import relevo

EXAMPLE = Path(__file__).parents[2] / "examples/records.csv"
START, END = "2027-01-12T18:00+01:00", "2027-01-12T19:00+01:00"
ORDER = [
    *("interruptibility", "verify", "--start", START, "--end", END),
    *("--pmax-kw", "2000", "--pa-kw", "14000", "--annual-fixed-eur", "1000000"),
]


@pytest.fixture
def verify(tmp_path):
    def run(content, *arguments):
        (tmp_path / "records.csv").write_text(content)
        return relevo(*ORDER, "--records", tmp_path / "records.csv", *arguments)

    return run


def records(kw, start=START, minutes=5):
    first = datetime.fromisoformat(start)
    times = [(first + timedelta(minutes=n * minutes)).isoformat() for n in range(len(kw) + 1)]
    return "start,end,kw\n" + "".join(f"{times[n]},{times[n + 1]},{x}\n" for n, x in enumerate(kw))


def test_the_example_shows_its_figures_and_its_sum():
    # 3.125% x (1 + 3/12)^2 x (1 + 3/12)^3 x 1,000,000 = 31,250 x 3.0517578125
    code, out, _ = relevo(*ORDER, "--records", EXAMPLE, "--json")
    found = json.loads(out)
    names = ("verdict", "penalty_eur", "pd_kw", "pmax_kw", "pa_kw", "failed_periods", "periods")
    assert code == 1
    assert [found[name] for name in names] == ["failed", "95367.43", 5000, 2000, 14000, 3, 12]
    assert [record["met"] for record in found["records"]] == [False] * 3 + [True] * 9
    assert found["warnings"] == []
    text = relevo(*ORDER, "--records", EXAMPLE).out
    assert ["18:10-18:15", "2,150", "NO"] in [line.split() for line in text.splitlines()]
    assert "95,367.43 EUR" in text
    assert "3.125% x (1 + (5,000 - 2,000) / (14,000 - 2,000))^2 x (1 + 3/12)^3" in text


@pytest.mark.parametrize(
    ("kw", "flags", "expected"),
    [
        pytest.param([2000] * 12, [], (0, "passed", "0.00"), id="exactly Pmax"),
        # 31,250 x (13/12)^3 = 39,731.626, and x (1 + 0.001/12,000)^2 adds 0.007
        pytest.param([2000] * 11 + ["2000.0010"], [], (1, "failed", "39731.63"), id="a watt over"),
        pytest.param([2000] * 11 + [""], [], (3, "unverifiable", "39731.63"), id="a hole"),
        # 31,250 x (5/4)^2 x (14/12)^3 = 77,537.254
        pytest.param([5000, "x"] + [0] * 10, [], (1, "failed", "77537.25"), id="excess and hole"),
        # 31,250 x 2^2 x 2^3
        pytest.param([14_000] * 12, [], (1, "failed", "1000000.00"), id="nothing cut"),
        pytest.param([20_000] * 12, [], (1, "failed", "1200000.00"), id="156% is capped"),
        pytest.param([2001] * 12, ["--pa-kw", "2000"], (1, "failed", "1200000.00"), id="low Pa"),
        pytest.param([0] * 12, ["--pmax-kw", "0"], (0, "passed", "0.00"), id="no residual power"),
        pytest.param(["1.6666667"] * 12, ["--pmax-kw", "1.6666667"], (0, "passed", "0.00")),
        pytest.param([2] * 12, ["--unit", "MW"], (0, "passed", "0.00"), id="in MW"),
    ],
)
def test_verdicts_and_penalties(verify, kw, flags, expected):
    code, out, _ = verify(records(kw), *flags, "--json")
    assert (code, json.loads(out)["verdict"], json.loads(out)["penalty_eur"]) == expected
    assert ("The cost is provisional" in out) == ("x" in kw)
    text = verify(records(kw), *flags)
    assert text.code == code
    assert text.out.split("\n\n")[-1].lower().startswith(expected[1])
    assert max(map(len, text.out.splitlines())) <= 80


def test_an_order_that_starts_between_records(verify):
    late = ["--start", "2027-01-12T18:02+01:00", "--end", "2027-01-12T18:32+01:00", "--json"]
    by_clock = json.loads(verify(records([9000] + [1900] * 5 + [9000]), *late).out)
    assert (by_clock["verdict"], by_clock["periods"]) == ("passed", 5)
    assert "wholly inside" in by_clock["warnings"][0]
    own = json.loads(verify(records([9000] + [1900] * 5, late[1]), *late).out)
    assert (own["verdict"], own["periods"], own["warnings"]) == ("failed", 6, [])


def test_quarter_hours_are_no_records_but_one_above_pmax_is_shown(verify):
    code, out, _ = verify(records([1900, 2400, 1900, 1900], minutes=15), "--json")
    assert (code, json.loads(out)["dispute"]["kw"]) == (3, 2400)
    assert "longer than five minutes" in json.loads(out)["warnings"][0]


def test_a_file_of_another_day_says_so(verify):
    code, out, _ = verify(records([0] * 12, "2027-01-13T18:00+01:00"))
    assert code == 3
    assert "The file misses the order" in out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--pmax-kw", "-1"], "--pmax-kw"),
        (["--pa-kw", "NaN"], "--pa-kw"),
        (["--annual-fixed-eur", "1,000,000"], "--annual-fixed-eur"),
        (["--annual-fixed-eur", "-5"], "--annual-fixed-eur"),
        (["--start", "2027-01-12T18:00"], "--start"),
        (["--end", "2027-01-12T18:04+01:00"], "no whole five-minute period"),
        (["--end", START], "end"),
        (["--records", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_is_no_verdict(verify, flags, said):
    code, out, error = verify(records([0] * 12), *flags)
    assert (code, out) == (2, "")
    assert said in error
